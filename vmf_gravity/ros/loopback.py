"""Keep the DDS traffic of the demo, tests and benchmarks away from any robot."""

import os


def confine_to_loopback(domain: int) -> None:
    """Call before rclpy.init. Child processes inherit it."""
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(domain))
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
