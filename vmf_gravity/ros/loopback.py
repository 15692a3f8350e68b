"""Keep the DDS traffic of the demo, tests and benchmarks away from any robot."""

import contextlib
import ctypes
import os

from vmf_gravity.errors import InputError

_DDS = ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp", "rmw_connextdds")


def _choose_dds() -> None:
    """Select a DDS in place of Zenoh, which ignores the discovery range and needs a router."""
    for name in _DDS:
        with contextlib.suppress(OSError):
            ctypes.CDLL(f"lib{name}.so")
            os.environ["RMW_IMPLEMENTATION"] = name
            return
    raise InputError(
        "rmw_zenoh cannot be kept on the loopback interface, and no DDS is installed; run "
        "`sudo apt install ros-$ROS_DISTRO-rmw-fastrtps-cpp`"
    )


def confine_to_loopback(domain: int) -> None:
    """Call before rclpy is imported. Child processes inherit the confinement."""
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):
        _choose_dds()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(domain))
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
