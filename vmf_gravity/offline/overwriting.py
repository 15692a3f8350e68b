"""What an output may replace: an earlier one of its own kind, and nothing that an input needs."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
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


def _parts(source: Path) -> Iterator[Path]:
    """All that an input is or holds. A bag's file brings the rest of that bag."""
    yield source
    for folder, folders, files in os.walk(_root(source)):
        yield from (Path(folder, name) for name in folders + files)
    if source.name.endswith(_OF_A_BAG) and source.is_file():
        for bag in {source.parent, source.resolve().parent}:
            yield from (item for item in bag.iterdir() if item.name.endswith(_OF_A_BAG))


def _identities(paths: Iterator[Path]) -> set[tuple[int, int]]:
    """Unlike names, these see through every kind of link and mount."""
    found = set()
    for path in paths:
        with contextlib.suppress(OSError):
            status = path.stat()
            found.add((status.st_dev, status.st_ino))
    return found


def _check_inputs(target: Path, inputs: Sequence[Path]) -> None:
    mine = target.resolve()
    doomed = _identities(iter([target, *(target.iterdir() if target.is_dir() else ())]))
    for source in inputs:
        theirs = _root(source).resolve()
        nested = mine.is_relative_to(theirs) or theirs.is_relative_to(mine)
        if nested or (doomed and not doomed.isdisjoint(_identities(_parts(source)))):
            raise InputError(
                f"the output {target} is the input {source}, holds it, lies in it or is linked "
                "with it; choose another output"
            )


def _why_kept(target: Path) -> str:
    """Why this is more than one file or one bag, if it is."""
    if target.is_symlink() or not (target.is_file() or target.is_dir()):
        return "it is a link or a special file"
    if target.is_file() or not any(target.iterdir()):
        return ""
    listed = rosbag2.listed_files(target)
    if not listed:
        return f"it has no {rosbag2.METADATA} that lists its files"
    for item in sorted(target.iterdir()):
        known = item.name.removesuffix("-wal").removesuffix("-shm") in {*listed, rosbag2.METADATA}
        if not known or item.is_symlink() or not item.is_file():
            return f"it holds {item.name}, which is no file of that bag"
    return ""


def check_target(target: Path, kind: str, inputs: Sequence[Path], *, overwrite: bool) -> None:
    """Refuse to put an output of this kind where it would harm what was not meant to go."""
    target = direct(target)
    _check_inputs(target, inputs)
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
    if (found := kinds.kind_of(target)) not in {"", kind}:
        raise InputError(
            f"{target} is {found}, and --overwrite replaces only {kind} here. Choose another "
            "output, or remove it yourself"
        )
