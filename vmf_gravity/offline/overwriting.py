"""What an output may replace: an earlier output of its kind, and nothing that an input needs."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.offline import kinds
from vmf_gravity.recordings import rosbag2

_OF_A_BAG = (".db3", ".mcap", ".zstd", "-wal", "-shm", "-journal", rosbag2.METADATA)


def direct(path: Path) -> Path:
    """No link or `..` before the last part, so that no folder is made on a detour."""
    return path.resolve() if path.name in {"", ".."} else path.parent.resolve() / path.name


def _root(source: Path) -> Path:
    return source.parent if source.name == rosbag2.METADATA else source


def _identity(path: Path) -> tuple[int, int] | None:
    """Unlike a name, this sees through every kind of link and mount."""
    with contextlib.suppress(OSError):
        return (status := path.stat()).st_dev, status.st_ino
    return None


class Inputs:
    """Finds those that an output would harm, in a time that does not grow with their number."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._roots: dict[Path, Path] = {}
        self._held: dict[object, Path] = {}  # By the folders above each, and by its files.
        bags: dict[Path, Path] = {}
        for source in paths:
            root = _root(source).resolve()
            self._roots[root] = source
            files = (Path(top, x) for top, *names in os.walk(root) for x in itertools.chain(*names))
            self._held |= dict.fromkeys([*root.parents, *map(_identity, [source, *files])], source)
            if source.name.endswith(_OF_A_BAG) and source.is_file():
                bags |= dict.fromkeys([source.parent, source.resolve().parent], source)
        for bag, source in bags.items():  # A bag's file brings the rest of that bag.
            if (bag / rosbag2.METADATA).exists():
                parts = (item for item in bag.iterdir() if item.name.endswith(_OF_A_BAG))
                self._held |= dict.fromkeys(map(_identity, parts), source)
        self._held.pop(None, None)

    def harmed_by(self, target: Path) -> list[Path]:
        mine = target.resolve()
        doomed = map(_identity, [target, *(target.iterdir() if target.is_dir() else ())])
        found = [
            *map(self._roots.get, [mine, *mine.parents]),
            *map(self._held.get, [mine, *doomed]),
        ]
        return [source for source in found if source]


def _why_kept(target: Path) -> str:
    """Why this is more than one file or one bag, if it is."""
    if target.is_symlink() or not (target.is_file() or target.is_dir()):
        return "it is a link or a special file"
    if target.is_file() or not any(target.iterdir()):
        return ""
    listed = [file.name for file in (rosbag2.listing(target) or rosbag2.Metadata()).files]
    if not listed:
        return f"it has no {rosbag2.METADATA} that lists its files"
    for item in sorted(target.iterdir()):
        known = item.name.removesuffix("-wal").removesuffix("-shm") in {*listed, rosbag2.METADATA}
        if not known or item.is_symlink() or not item.is_file():
            return f"it holds {item.name}, which is no file of that bag"
    return ""


def check_target(
    target: Path, allowed: Collection[str], inputs: Sequence[Path], *, overwrite: bool
) -> None:
    """Refuse to put an output where it would harm an input, or a thing of no `allowed` kind."""
    target = direct(target)
    for source in Inputs(inputs).harmed_by(target):
        raise InputError(
            f"the output {target} is the input {source}, holds it, lies in it or is linked "
            "with it; choose another output"
        )
    if not os.path.lexists(target):
        return
    if not overwrite:
        raise InputError(
            f"{target} exists already; choose another output, or pass --overwrite to the command"
        )
    if reason := _why_kept(target):
        raise InputError(
            f"{target} is not a plain file or one bag, so it is not overwritten: {reason}. "
            "Choose another output"
        )
    if (found := kinds.kind_of(target)) and found not in allowed:
        raise refusal(target, found)


def refusal(target: Path, kind: str) -> InputError:
    return InputError(
        f"{target} is {kind}, and --overwrite replaces only an earlier output of the same kind. "
        "Choose another output, or remove it yourself"
    )
