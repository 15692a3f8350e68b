"""The peer for bags: what a user would write with rosbags and VQF. Usage: INPUT OUTPUT."""

import sys
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from vqf import offlineVQF

IMU = "sensor_msgs/msg/Imu"


def main(source, target):
    ros1 = source.endswith(".bag")
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    decode = store.deserialize_ros1 if ros1 else store.deserialize_cdr
    encode = store.serialize_ros1 if ros1 else store.serialize_cdr
    with (rosbag1 if ros1 else rosbag2).Reader(source) as reader:
        wanted = [connection for connection in reader.connections if connection.msgtype == IMU]
        messages = [(time, decode(data, IMU)) for _, time, data in reader.messages(wanted)]
    gyro = np.array([(v.x, v.y, v.z) for v in (m.angular_velocity for _, m in messages)])
    accel = np.array([(v.x, v.y, v.z) for v in (m.linear_acceleration for _, m in messages)])
    storage = rosbag2.StoragePlugin["SQLITE3" if any(Path(source).glob("*.db3")) else "MCAP"]
    options = {} if ros1 else {"version": 9, "storage_plugin": storage}
    with (rosbag1 if ros1 else rosbag2).Writer(target, **options) as writer:
        connection = writer.add_connection("/imu/data", IMU, typestore=store)
        for (time, message), quaternion in zip(
            messages, offlineVQF(gyro, accel, None, 0.005)["quat6D"].tolist(), strict=True
        ):
            q = message.orientation
            q.w, q.x, q.y, q.z = quaternion
            writer.write(connection, time, encode(message, IMU))


if __name__ == "__main__":
    main(*sys.argv[1:])
