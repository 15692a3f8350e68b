"""Outputs appear whole or not at all: they are built in a hidden folder, and then renamed.

A run holds a lock on its hidden folder. The kernel drops that lock however the run ends, so a
folder that can be locked is a dead run's.
"""

from __future__ import annotations

import contextlib
import fcntl
import glob
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.offline.overwriting import direct


def _prefix(target: Path) -> str:
    return f".{os.fsdecode(os.fsencode(target.name)[:200])}.partial-"


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _sync(*paths: Path) -> None:
    for path in paths:
        with _opened(path) as descriptor:
            try:
                os.fsync(descriptor)
            except OSError:
                if not path.is_dir():  # Some file systems cannot sync a folder.
                    raise


def _dismantle(hidden: Path, target: Path) -> None:
    """Remove a hidden folder. If its run had only got as far as moving the old output, undo it."""
    if os.path.lexists(hidden / "old") and not os.path.lexists(target):
        (hidden / "old").rename(target)
    shutil.rmtree(hidden, ignore_errors=True)


def clear_leftovers(target: Path, inputs: Sequence[Path]) -> None:
    """Remove what killed runs left beside `target`, unless it is being read."""
    target = direct(target)
    for hidden in target.parent.glob(glob.escape(_prefix(target)) + "[0-9]*"):
        if hidden.is_symlink() or any(path.resolve().is_relative_to(hidden) for path in inputs):
            continue
        with contextlib.suppress(OSError), _opened(hidden) as descriptor:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if {item.name for item in hidden.iterdir()} <= {"new", "old", "scratch"}:
                _dismantle(hidden, target)


@contextlib.contextmanager
def staged(target: Path, check: Callable[[Path], None]) -> Iterator[tuple[Path, Path]]:
    """Yield the path to write in place of `target`, and a scratch folder.

    `check` may refuse the target just before it is replaced, as it can have changed meanwhile.
    """
    target = direct(target)
    hidden = target.with_name(f"{_prefix(target)}{os.getpid()}")
    with contextlib.ExitStack() as cleanup:
        for folder in reversed([folder for folder in target.parents if not folder.exists()]):
            folder.mkdir(exist_ok=True)
            cleanup.callback(_remove_if_empty, folder)
        try:
            hidden.mkdir()
        except FileExistsError:
            raise InputError(f"another run is using {hidden}; choose another output") from None
        lock = cleanup.enter_context(_opened(hidden))
        cleanup.callback(_dismantle, hidden, target)
        with contextlib.suppress(OSError):  # Where there are no locks, nothing is cleared either.
            fcntl.flock(lock, fcntl.LOCK_EX)
        for name in ("new", "scratch"):
            (hidden / name).mkdir()
        built = hidden / "new" / target.name
        yield built, hidden / "scratch"
        _sync(*(built.iterdir() if built.is_dir() else ()), built)
        check(target)
        if os.path.lexists(target) and (target.is_dir() or built.is_dir()):
            target.rename(hidden / "old")
        built.replace(target)
        _sync(target.parent)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
