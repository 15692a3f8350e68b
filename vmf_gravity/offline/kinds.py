"""What kind of thing an existing file or bag is, going by what is in it."""

from __future__ import annotations

import re
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.recordings import compression, rosbag2
from vmf_gravity.recordings.mcap import reader as mcap
from vmf_gravity.recordings.ros1 import reader as ros1
from vmf_gravity.recordings.sqlite import reader as sqlite

BAG, TABLE, PARAMETERS, REPORT = (
    "a smoothed bag",
    "a smoothed table",
    "a parameter file",
    "a report",
)
RECORDING, OTHER = "a recording", "another kind of file"
_BY_NAME = {".csv": TABLE, ".yaml": PARAMETERS, ".yml": PARAMETERS, ".bag": BAG}
_BY_NAME |= dict.fromkeys([".png", ".pdf", ".svg"], REPORT)
_SMOOTHED = re.compile(r"/smoothed(_\d+)?/gravity_direction\b")
_TITLES = b"t,up_x,up_y,up_z,concentration,"
_READINGS = re.compile(rb"\d(?:[^\n\d]{1,9}\d{1,30}){3}")  # A line of four numbers or more.
_LOOKED_AT = 1 << 21  # Bytes.


def _of_ros1(path: Path) -> str:
    try:
        topics = ros1.Ros1File(path, lambda _: None).topics.values()
    except InputError:
        return RECORDING
    return BAG if any(_SMOOTHED.search(topic.name) for topic in topics) else RECORDING


def _of_text(start: bytes, suffix: str) -> str:
    if start.startswith(_TITLES):
        return TABLE
    if re.search(rb"(?m)^[^#\n]{0,200}ros__parameters\W?:", start):
        return PARAMETERS
    if b"rosbag2_bagfile_information" in start:
        return RECORDING
    if suffix in {".yaml", ".yml"} and re.search(rb"(?m)^[^#\n]+:\s", start):
        return OTHER
    if b"\0" in start or _READINGS.search(start):
        return RECORDING if suffix == ".csv" else OTHER
    return _BY_NAME.get(suffix, OTHER)  # Nothing in it says more than its name does.


def kind_of(path: Path) -> str:
    """Empty for an empty file or folder. A folder must have been found to be one bag."""
    if path.is_dir():
        if not any(path.iterdir()):
            return ""
        listing = (path / rosbag2.METADATA).read_text(errors="replace")
        return BAG if _SMOOTHED.search(listing) else RECORDING
    with path.open("rb") as file:
        start = file.read(_LOOKED_AT)
    if start.startswith(ros1.MAGIC):
        return _of_ros1(path)
    if start.startswith((mcap.MAGIC, sqlite.MAGIC, compression.ZSTD_MAGIC)):
        return RECORDING
    if start.startswith((b"\x89PNG", b"%PDF")) or (
        start.startswith(b"<") and b"<svg" in start[:999]
    ):
        return REPORT
    return _of_text(start, path.suffix.lower()) if start else ""
