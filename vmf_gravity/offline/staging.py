"""Write outputs atomically: build each in a hidden folder, and then rename it.

A run holds a lock on its hidden folder. The kernel drops that lock however the run ends, so a
folder that can be locked belongs to a run that has died.
"""

import contextlib
import fcntl
import glob
import os
import shutil
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from vmf_gravity.errors import InputError, missing_module
from vmf_gravity.offline.job import Job
from vmf_gravity.offline.overwriting import REPORT, check_target, resolve_parent


def _hidden_prefix(target: Path) -> str:
    return f".{os.fsdecode(os.fsencode(target.name)[:200])}.partial-"


@contextlib.contextmanager
def _descriptor(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _sync(*paths: Path) -> None:
    for path in paths:
        ignored = [OSError] if path.is_dir() else []  # Some file systems cannot sync a folder.
        with _descriptor(path) as descriptor, contextlib.suppress(*ignored):
            os.fsync(descriptor)


def _remove_hidden(hidden: Path, target: Path) -> None:
    """Remove a hidden folder. First restore the old output, if no new one has replaced it."""
    if os.path.lexists(hidden / "old") and not os.path.lexists(target):
        (hidden / "old").rename(target)
    shutil.rmtree(hidden, ignore_errors=True)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def clear_leftovers(job: Job) -> None:
    """Remove the hidden folders of killed runs with these outputs, unless they hold an input."""
    for target in map(resolve_parent, job.targets):
        for hidden in target.parent.glob(glob.escape(_hidden_prefix(target)) + "[0-9]*"):
            if hidden.is_symlink() or any(p.resolve().is_relative_to(hidden) for p in job.inputs):
                continue
            with contextlib.suppress(OSError), _descriptor(hidden) as descriptor:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if {item.name for item in hidden.iterdir()} <= {"new", "old", "scratch"}:
                    _remove_hidden(hidden, target)


@contextlib.contextmanager
def _staged(job: Job, target: Path, replaceable: Collection[str]) -> Iterator[tuple[Path, Path]]:
    """Yield the path to write in place of `target`, and a scratch folder."""
    target = resolve_parent(target)
    hidden = target.with_name(f"{_hidden_prefix(target)}{os.getpid()}")
    with contextlib.ExitStack() as cleanup:
        for folder in reversed([folder for folder in target.parents if not folder.exists()]):
            folder.mkdir(exist_ok=True)
            cleanup.callback(_remove_if_empty, folder)
        try:
            hidden.mkdir()
        except FileExistsError:
            raise InputError(f"another run is using {hidden}; choose another output") from None
        lock = cleanup.enter_context(_descriptor(hidden))
        cleanup.callback(_remove_hidden, hidden, target)
        with contextlib.suppress(OSError):  # Where there are no locks, nothing is cleared either.
            fcntl.flock(lock, fcntl.LOCK_EX)
        for name in ("new", "scratch"):
            (hidden / name).mkdir()
        built = hidden / "new" / target.name
        yield built, hidden / "scratch"
        _sync(*(built.iterdir() if built.is_dir() else ()), built)
        check_target(job, target, replaceable)  # The target may have changed during the run.
        if os.path.lexists(target) and (target.is_dir() or built.is_dir()):
            target.rename(hidden / "old")
        built.replace(target)
        _sync(target.parent)


@contextlib.contextmanager
def staged_outputs(job: Job, *replaceable: str) -> Iterator[tuple[Path, Path | None, Path]]:
    """Yield temporary paths for the output and the report, and a scratch folder.

    The output may replace these types of file. A failure leaves nothing behind, and an error of
    the system becomes an InputError with a remedy.
    """
    try:
        for path in (job.input, *job.targets):
            job.confine(path)
        if not job.input.exists():
            remedy = "give a bag folder, a bag file or a table"
            raise InputError(f"{job.input} does not exist; {remedy}")
        clear_leftovers(job)
        check_target(job, job.output, replaceable)
        with contextlib.ExitStack() as stack:
            report = None
            if job.report:  # It is staged first, so it appears only once the output is in place.
                check_target(job, job.report, [REPORT])
                if job.report.resolve().is_relative_to(job.output.resolve()):
                    remedy = "choose another path for it"
                    raise InputError(f"the report would be the output or lie in it; {remedy}")
                report, _ = stack.enter_context(_staged(job, job.report, [REPORT]))
            output, scratch = stack.enter_context(_staged(job, job.output, replaceable))
            yield output, report, scratch
    except (OSError, sqlite3.OperationalError) as error:
        remedy = "check the paths, their permissions and the free disk space"
        raise InputError(f"{error}; {remedy}") from error
    except ImportError as error:
        raise InputError(missing_module(error)) from error
    except MemoryError as error:
        remedy = "split the recording, which takes 250 bytes a sample"
        raise InputError(f"memory ran out; {remedy}") from error
