"""Outputs appear whole or not at all: they are built in a hidden folder, and then renamed."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from vmf_gravity.errors import InputError

_BAG_CONTENTS = (".db3", ".mcap", ".zstd", "-wal", "-shm", "metadata.yaml")


def _direct(path: Path) -> Path:
    """No link or `..` before the last part, so that no folder is made on a detour."""
    return path.resolve() if path.name in {"", ".."} else path.parent.resolve() / path.name


def hidden_folder(target: Path, pid: int) -> Path:
    """Where process `pid` builds `target`. Whoever sees that process killed can remove it."""
    return _direct(target).with_name(f".{target.name[:200]}.partial-{pid}")


def check_target(target: Path, source: Path, *, overwrite: bool) -> None:
    """Refuse a target that would harm the input, or anything that was not meant to go."""
    target, mine = _direct(target), target.resolve()
    theirs = (source.parent if source.name == "metadata.yaml" else source).resolve()
    beside_bag_file = (
        mine.parent == theirs.parent and mine.name.endswith(_BAG_CONTENTS) and mine.exists()
    )
    if mine.is_relative_to(theirs) or theirs.is_relative_to(mine) or beside_bag_file:
        raise InputError(
            f"the output {target} is the input, holds it or lies in it; choose another output"
        )
    if not os.path.lexists(target):
        return
    if not overwrite:
        raise InputError(
            f"{target} exists already; choose another output, or pass --overwrite to the command"
        )
    if target.is_dir():
        replaceable = all(
            item.name.endswith(_BAG_CONTENTS) and item.is_file() for item in target.iterdir()
        )
    else:
        replaceable = target.is_file()
    if not replaceable or target.is_symlink():
        raise InputError(
            f"{target} is not a plain file or a bag, so it is not overwritten; choose another "
            "output"
        )


@contextlib.contextmanager
def staged(target: Path, *, overwrite: bool) -> Iterator[tuple[Path, Path]]:
    """Yield the path to write in place of `target`, and a scratch folder."""
    target = _direct(target)
    made = [folder for folder in target.parents if not folder.exists()]
    hidden = hidden_folder(target, os.getpid())
    try:
        for name in ("new", "scratch"):
            (hidden / name).mkdir(parents=True)
        built = hidden / "new" / target.name
        yield built, hidden / "scratch"
        if os.path.lexists(target):
            if not overwrite:
                raise InputError(
                    f"{target} appeared meanwhile, and is left alone; choose another output"
                )
            target.rename(hidden / "old")
        built.rename(target)
    finally:
        if (hidden / "old").exists() and not target.exists():
            (hidden / "old").rename(target)
        shutil.rmtree(hidden, ignore_errors=True)
        for folder in made:
            with contextlib.suppress(OSError):  # It stays if it holds the output.
                folder.rmdir()
