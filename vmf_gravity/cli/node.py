"""`vmf-gravity node`."""

from __future__ import annotations

from collections.abc import Sequence

from vmf_gravity.errors import InputError

NO_ROS = (
    'ROS 2 is not available; source its setup.bash, or run `pip install ".[ros]"` in the checkout'
)


def run_node(ros_arguments: Sequence[str]) -> int:
    try:
        from vmf_gravity.ros.main import main as node_main
    except ImportError as error:
        raise InputError(f"{NO_ROS} ({error})") from error
    return node_main(ros_arguments)
