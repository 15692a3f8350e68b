"""ArduPilot's text log, which interleaves kinds of rows. A FMT line gives each kind's titles."""

import re
from collections.abc import Iterator
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.tables.grids import Grid

MAGIC = (b"FMT,", b"\xef\xbb\xbfFMT,")


class _Kind(Grid):
    separators = (",",)

    def __init__(self, path: Path, name: str, titles: str) -> None:
        super().__init__(path, name)
        self._titles = re.sub(r"Mag[XYZ]\b", r"\g<0> (mgauss)", titles)
        self.place = f"the table of {name} rows in {path}"

    def lines(self) -> Iterator[str]:
        yield self._titles
        start = self.name + ","
        yield from (line[4:] for line in super().lines() if line[:4] == start)


def kinds(path: Path) -> list[Grid]:
    """A table for each sensor's kind of row. A log also declares kinds that it has no row of."""
    titles, seen = {}, set()
    for line in Grid(path, "").lines():
        seen.add(line[:4])
        if line[:4] == "FMT," and len(cells := line.split(",", 5)) > 5:
            titles[cells[3].strip()] = cells[5]
    present = [name for name in titles if name + "," in seen]
    wanted = ("IMU", "MAG") if "IMU" in present else ("GYR", "ACC", "MAG")
    if found := [name for name in wanted if name in present]:
        return [_Kind(path, name, titles[name]) for name in found]
    raise InputError(f"{path} has no IMU rows; turn them on in ArduPilot's LOG_BITMASK")
