"""Whether code gets compiled, and if not, why."""

import contextlib
import contextvars
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator

_OLDEST_NUMBA = (0, 55)  # As in setup.py, which a rosdep install does not heed.
_wanted = contextvars.ContextVar("wanted", default=True)
_failures: list[str] = []


@functools.cache
def numba_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return ""


def _install_line() -> str:
    """Naming the numpy that is here stops pip from replacing it, and so breaking scipy."""
    import numpy as np

    options = "" if sys.prefix != sys.base_prefix else " --user"
    options += " --break-system-packages" if options and sys.version_info >= (3, 11) else ""
    return f"{sys.executable} -m pip install{options} numba numpy=={np.__version__}"


@functools.cache
def _obstacle() -> str:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in {"", "0"}:
        return "NUMBA_DISABLE_JIT is set; unset it"
    if importlib.util.find_spec("numba") is None:
        return f"numba is not installed; run `{_install_line()}`"
    version = tuple(int(part) for part in numba_version().split(".")[:2] if part.isdigit())
    if version < _OLDEST_NUMBA:
        return f"numba {numba_version()} is too old; run `{_install_line()} --upgrade`"
    return ""


def give_up(error: Exception) -> None:
    """For when numba imports, but cannot compile our code. All later calls are plain."""
    detail = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
    _failures.append(
        f"compiling with numba {numba_version()} failed ({detail}); try another version"
    )


def has_failed() -> bool:
    return bool(_failures)


@functools.cache
def _import_failure() -> str:
    try:
        import numba  # noqa: F401
    except Exception as error:  # A numba for another numpy fails in many ways.
        return f"numba does not import ({error}); run `{_install_line()} --upgrade`"
    return ""


def available() -> bool:
    """Tell whether a numba is installed and allowed, without importing it."""
    return not _obstacle()


def why_plain() -> str:
    """What to tell a user who cannot have compiled code, or nothing. This imports numba."""
    cause = _obstacle() or _import_failure() or next(iter(_failures), "")
    return cause and f"running as plain Python, which is far slower, because {cause}"


def active() -> bool:
    """Tell whether a kernel that is called now runs compiled."""
    return _wanted.get() and not why_plain()


@contextlib.contextmanager
def plain_python() -> Iterator[None]:
    """For work that would be over before the compiler is."""
    token = _wanted.set(False)
    try:
        yield
    finally:
        _wanted.reset(token)
