# Every parameter of the node, at its default. None needs tuning.
# `vmf-gravity smooth --params-file` reads the same file. docs/settings.md gives the ranges.
/**:
  ros__parameters:
    # --- Estimator ---
    # Local gravity; the length of imu/gravity. [m/s^2]
    g: 9.81
    # Unit of the gyro. One of: rad/s, deg/s.
    gyro_unit: "rad/s"
    # Unit of the accelerometer; auto detects g. One of: auto, m/s^2, g.
    accel_unit: "auto"
    # If above 0, the gyro gives raw counts, this many for 1 deg/s.
    gyro_counts: 0.0
    # If above 0, the accelerometer gives raw counts, this many for 1 g.
    accel_counts: 0.0
    # Least gyro noise density; more is learnt. Raising it follows the accelerometer sooner.
    # [rad/s/sqrt(Hz)]
    gyro_noise: 0.0003
    # Typical gyro bias at the start. Raising it learns a large bias sooner. [rad/s]
    gyro_bias: 0.02
    # Typical accelerometer bias. Raising it widens the cone until turning reveals the bias. [m/s^2]
    accel_bias: 0.03
    # Factor on the expected error of the gyro's scale; lower once calibrated.
    gyro_scale_error: 1.0
    # Least odometry error over one second. Raising it trusts odometry less. [m/s]
    odom_noise: 0.05
    # Typical error of the time stamps. Raising it widens the cone during fast rotation. [s]
    latency: 0.002
    # If above 0, the time between samples; stamps are then ignored. [s]
    constant_dt: 0.0
    # If above 0, a larger step back in time restarts the filter; with 0, only a new run does. [s]
    time_jump_threshold: 0.0
    # Use each accelerometer sample alone, for debugging.
    stateless: false
    # paper selects the model of Tronarp and Sarkka. One of: default, paper.
    model: "default"
    # Paper model only: diffusion of up. Raising it follows the accelerometer sooner. [rad/sqrt(s)]
    gamma: 0.01
    # Paper model only: noise of one accelerometer sample. Raising it trusts the gyro longer.
    # [m/s^2]
    alpha: 3.0

    # --- Calibration ---
    # Multiplies the gyro, by rows.
    # gyro_matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    # Then subtracted from it. [rad/s]
    # gyro_offset: [0.0, 0.0, 0.0]
    # Multiplies the accelerometer, by rows.
    # accel_matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    # Then subtracted from it. [m/s^2]
    # accel_offset: [0.0, 0.0, 0.0]
    # Subtracted from the magnetometer's x, along its own axes. [T]
    mag_bias_x: 0.0
    # Subtracted from the magnetometer's y, along its own axes. [T]
    mag_bias_y: 0.0
    # Subtracted from the magnetometer's z, along its own axes. [T]
    mag_bias_z: 0.0
    # Then multiplies the field, by rows.
    # mag_matrix: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]

    # --- Inputs ---
    # Take north from the magnetometer: imu/mag, or a recording's.
    # use_mag: false
    # Of several IMUs, the frame id or name of the one to use.
    imu_frame: ""

    # --- Output ---
    # World frame of the orientation; ned has z down. One of: enu, ned, nwu.
    world_frame: "enu"
    # Added to yaw. [rad]
    yaw_offset: 0.0
    # Subtracted from yaw. [rad]
    declination: 0.0
    # Subtract gravity from linear_acceleration.
    remove_gravity_vector: false
    # Subtract the learnt bias from angular_velocity.
    remove_gyro_bias: false
    # Give all outputs in this frame, such as base_link; unset is the IMU's.
    output_frame: ""
    # If above 0, replaces the estimated orientation covariance. [rad]
    orientation_stddev: 0.0

    # --- Mount ---
    # Pose of the IMU in odometry's child frame or output_frame; unset takes /tf_static's. [x, y, z
    # in m; roll, pitch, yaw in rad]
    # mount: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]

    # --- Topics and TF (fixed at start) ---
    # Subscribe to odom, and use its linear velocity.
    use_odom: false
    # Read imu/gyro and imu/accel in place of imu/data_raw.
    split_input: false
    # Publish the orientation on /tf.
    publish_tf: false
    # Make the IMU frame the parent of fixed_frame.
    reverse_tf: false
    # The world frame's name on /tf.
    fixed_frame: "odom"
    # Publish imu/rpy/filtered.
    publish_debug_topics: false
    # Run compiled code where numba is installed; false saves memory.
    use_numba: true

    # --- Smoothing ---
    # The service reads and writes only beneath this; empty is the working directory.
    smooth.root: ""
    # The recording that ~/smooth_bag reads, relative to smooth.root.
    smooth.input: ""
    # The bag or .csv table that it writes; empty adds _smoothed to the input.
    smooth.output: ""
    # The Imu topic; needed only where there are several.
    smooth.topic: ""
    # A second Imu topic that holds the accelerometer.
    smooth.accel_topic: ""
    # An Odometry topic whose velocity aids the estimate.
    smooth.odom_topic: ""
    # The MagneticField topic, where there are several; implies use_mag.
    smooth.mag_topic: ""
    # A table's columns in order, such as t,gyro_x,...; _ skips one.
    smooth.columns: ""
    # Copy every original message into the output bag.
    smooth.keep_topics: false
    # Output format; auto goes by the output's extension, then by the input. One of: auto,
    # mcap, sqlite3, ros1, csv.
    smooth.format: "auto"
    # Unit of a table's time column. One of: auto, s, ms, us, ns, 32768Hz.
    smooth.time_unit: "auto"
    # Added to the accelerometer's times in a table. [s]
    smooth.accel_shift: 0.0
    # Refuse a recording that another unit, order of axes or clock explains far better.
    smooth.check: true
