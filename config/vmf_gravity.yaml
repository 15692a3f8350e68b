# Every parameter of the node, at its default. None needs tuning.
# `vmf-gravity smooth --params-file` reads the same file. docs/settings.md gives the ranges.
/**:
  ros__parameters:
    # --- Estimator ---
    # Local gravity has this magnitude, which is also the length of imu/gravity. [m/s^2]
    g: 9.81
    # The gyro reports in this unit. One of: rad/s, deg/s.
    gyro_unit: "rad/s"
    # The accelerometer reports in this unit; auto tells g from m/s^2 by the data.
    # One of: auto, m/s^2, g.
    accel_unit: "auto"
    # If this is above 0, the gyro reports raw counts, this many for 1 deg/s.
    gyro_counts: 0.0
    # If this is above 0, the accelerometer reports raw counts, this many for 1 g.
    accel_counts: 0.0
    # The gyro's noise density is at least this, and the filter estimates any excess. A larger value
    # trusts the gyro less, and follows the accelerometer sooner. [rad/s/sqrt(Hz)]
    gyro_noise: 0.0003
    # The gyro's bias at the start is typically this large. A larger value learns a large bias
    # sooner. [rad/s]
    gyro_bias: 0.02
    # The accelerometer's bias is typically this large. A larger value widens the confidence cone
    # until the IMU has turned enough to reveal the bias. [m/s^2]
    accel_bias: 0.03
    # This multiplies the expected error of the gyro's scale factors. A larger value trusts the gyro
    # less during rotation; lower it for a calibrated gyro.
    gyro_scale_error: 1.0
    # The error of odometry's velocity, averaged over one second, is at least this. A larger value
    # trusts odometry less. [m/s]
    odom_noise: 0.05
    # The time stamps are typically wrong by this much. A larger value widens the confidence cone
    # during fast rotation. [s]
    latency: 0.002
    # If this is above 0, samples are taken to be this far apart, and their stamps are ignored. [s]
    constant_dt: 0.0
    # If this is above 0, any larger jump back in the stamps restarts the filter. At 0, only a jump
    # that looks like a new run does, as when a bag loops. [s]
    time_jump_threshold: 0.0
    # Take the tilt from each accelerometer sample alone, for debugging.
    stateless: false
    # Use the default model, or the simpler one from the paper of Tronarp and Sarkka.
    # One of: default, paper.
    model: "default"
    # In the paper's model, the direction of gravity has this process noise. A larger value follows
    # the accelerometer sooner. [rad/sqrt(s)]
    gamma: 0.01
    # In the paper's model, one accelerometer sample has this standard deviation. A larger value
    # trusts the gyro for longer. [m/s^2]
    alpha: 3.0

    # --- Calibration ---
    # Each gyro reading is multiplied by this 3x3 matrix, given row by row.
    # gyro_matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    # This is subtracted from each gyro reading, after gyro_matrix is applied. [rad/s]
    # gyro_offset: [0.0, 0.0, 0.0]
    # Each accelerometer reading is multiplied by this 3x3 matrix, given row by row.
    # accel_matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    # This is subtracted from each accelerometer reading, after accel_matrix is applied. [m/s^2]
    # accel_offset: [0.0, 0.0, 0.0]
    # This hard-iron offset is subtracted along the magnetometer's own x axis. [T]
    mag_bias_x: 0.0
    # This hard-iron offset is subtracted along the magnetometer's own y axis. [T]
    mag_bias_y: 0.0
    # This hard-iron offset is subtracted along the magnetometer's own z axis. [T]
    mag_bias_z: 0.0
    # Each magnetometer reading is multiplied by this 3x3 matrix, given row by row, after the
    # hard-iron offset is subtracted.
    # mag_matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]

    # --- Inputs ---
    # Take north from the magnetometer, on imu/mag or in the recording.
    # use_mag: false
    # Where several IMUs share an input, use the one with this frame id or name.
    imu_frame: ""

    # --- Output ---
    # The orientation is given in this world frame: east-north-up, north-east-down or north-west-up.
    # One of: enu, ned, nwu.
    world_frame: "enu"
    # This angle is added to yaw. [rad]
    yaw_offset: 0.0
    # This magnetic declination is subtracted from yaw, to give true north. [rad]
    declination: 0.0
    # Subtract gravity from linear_acceleration in the output.
    remove_gravity_vector: false
    # Subtract the estimated gyro bias from angular_velocity in the output.
    remove_gyro_bias: false
    # Give all outputs in this frame, such as base_link, and not in the IMU's.
    output_frame: ""
    # If this is above 0, it is published as the standard deviation of roll, pitch and yaw, in place
    # of the estimated covariance. [rad]
    orientation_stddev: 0.0

    # --- Mount ---
    # The IMU has this pose in odometry's child frame, and in output_frame. If this is unset, the
    # pose is taken from /tf_static. [x, y, z in m; roll, pitch, yaw in rad]
    # mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]

    # --- Topics and TF (fixed at start) ---
    # Subscribe to odom, and aid the estimate with its velocity.
    use_odom: false
    # Read the two topics imu/gyro and imu/accel in place of imu/data_raw.
    split_input: false
    # Publish the orientation on /tf, from fixed_frame to the output's frame.
    publish_tf: false
    # Invert the transform on /tf, so that fixed_frame is the child.
    reverse_tf: false
    # The world frame has this name on /tf.
    fixed_frame: "odom"
    # Publish roll, pitch and yaw on imu/rpy/filtered.
    publish_debug_topics: false
    # Run compiled code if numba is installed; false saves memory and costs CPU.
    use_numba: true

    # --- Smoothing ---
    # ~/smooth_bag reads and writes only beneath this folder, by default the working one.
    smooth.root: ""
    # ~/smooth_bag reads this recording, relative to smooth.root.
    smooth.input: ""
    # ~/smooth_bag writes this bag or .csv table, by default the input's name + _smoothed.
    smooth.output: ""
    # Read this Imu topic. It is needed only where the recording has several.
    smooth.topic: ""
    # Read the accelerometer from this second Imu topic.
    smooth.accel_topic: ""
    # Aid the estimate with the velocity on this Odometry topic.
    smooth.odom_topic: ""
    # Take north from this MagneticField topic. Naming it implies use_mag.
    smooth.mag_topic: ""
    # The table has these columns in order, such as t,gyro_x,...; _ skips a column.
    smooth.columns: ""
    # Copy every original message into the output bag.
    smooth.keep_topics: false
    # Write this format; auto goes by the output's extension, and then by the input.
    # One of: auto, mcap, sqlite3, ros1, csv.
    smooth.format: "auto"
    # The table's time column is in this unit. One of: auto, s, ms, us, ns, 32768Hz.
    smooth.time_unit: "auto"
    # This is added to the accelerometer's times in a table. A larger value moves its samples later,
    # relative to the gyro's. [s]
    smooth.accel_shift: 0.0
    # Refuse a recording that another unit, order of axes or clock explains far better.
    smooth.check: true
