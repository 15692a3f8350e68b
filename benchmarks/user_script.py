"""The peer for bags: what a user would write with rosbags and VQF. Usage: INPUT OUTPUT."""

import sys

import numpy as np
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from vqf import offlineVQF

IMU = "sensor_msgs/msg/Imu"


def main(source, target):
    store = get_typestore(Stores.ROS2_JAZZY)
    with Reader(source) as reader:
        wanted = [connection for connection in reader.connections if connection.msgtype == IMU]
        messages = [
            (time, store.deserialize_cdr(data, IMU)) for _, time, data in reader.messages(wanted)
        ]
    gyro = np.array([(v.x, v.y, v.z) for v in (m.angular_velocity for _, m in messages)])
    accel = np.array([(v.x, v.y, v.z) for v in (m.linear_acceleration for _, m in messages)])
    with Writer(target, version=9, storage_plugin=StoragePlugin.MCAP) as writer:
        connection = writer.add_connection("/imu/data", IMU, typestore=store)
        for (time, message), quaternion in zip(
            messages, offlineVQF(gyro, accel, None, 0.005)["quat6D"].tolist(), strict=True
        ):
            q = message.orientation
            q.w, q.x, q.y, q.z = quaternion
            writer.write(connection, time, store.serialize_cdr(message, IMU))


if __name__ == "__main__":
    main(*sys.argv[1:])
