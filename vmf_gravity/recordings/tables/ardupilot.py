"""ArduPilot's text log: kinds of rows take turns, and a FMT line gives the titles of each."""

from __future__ import annotations

from pathlib import Path

from vmf_gravity.recordings.tables.grids import Grid, Rows, Text

MAGIC = (b"FMT,", b"\xef\xbb\xbfFMT,")
_UNITS = {"MagX": "MagX (mgauss)", "MagY": "MagY (mgauss)", "MagZ": "MagZ (mgauss)"}


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split(",")]


class _Kind(Grid):
    def __init__(self, path: Path, name: str, titles: list[str]) -> None:
        super().__init__(path, name)
        self._titles = [_UNITS.get(title, title) for title in titles]

    def rows(self, separator: str, skipped: int) -> Rows:
        del separator
        text = Text(self.path, self.name)
        if not skipped:
            yield self._titles
        for line in text.lines():
            if line.startswith(self.name + ","):
                self.line = text.line
                yield _cells(line)[1:]


def kinds(text: Text) -> list[Grid]:
    """A log declares many kinds that it has no row of."""
    titles, seen = {}, set()
    for line in text.lines():
        seen.add(line[:4])
        if line.startswith("FMT,") and len(cells := _cells(line)) > 5:
            titles[cells[3]] = cells[5:]
    present = [
        name for name in ("IMU", "GYR", "ACC", "MAG") if name in titles and name + "," in seen
    ]
    wanted = [name for name in present if "IMU" not in present or name in {"IMU", "MAG"}]
    return [_Kind(text.path, name, titles[name]) for name in wanted]
