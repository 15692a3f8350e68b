"""Run the same step code compiled where numba is present, and as plain Python where it is not.

Functions marked `@jitable` stay ordinary functions. A `Kernel` is an entry point that compiles
them on first use, so importing this package never imports numba.
"""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import inspect
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts. NaN marks absent data, which rules
# out the fastmath flags that assume finite values.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp"}}
_OLDEST_NUMBA = (0, 59)  # As in setup.py, which a rosdep install does not heed.
_unregistered: list[Callable[[], object]] = []
_lock = threading.Lock()


def jitable(function: F) -> F:
    """Let kernels call this function."""
    _unregistered.append(functools.partial(_register, function, inline=False))
    return function


def inlined(function: F) -> F:
    """Like `jitable`, for code that runs at every sample, where a call costs more than the body."""
    _unregistered.append(functools.partial(_register, function, inline=True))
    return function


def lowered(emit: Callable[..., Any]) -> Callable[[F], F]:
    """Compile calls to a function as the LLVM code that `emit(builder, *arguments)` writes.

    Arrays must be contiguous, and arrive as pointers. The result is a float or None.
    """

    def mark(function: F) -> F:
        _unregistered.append(functools.partial(_register_lowered, function, emit))
        return function

    return mark


def _register(function: Callable[..., Any], *, inline: bool) -> None:
    from numba import extending

    extending.register_jitable(forceinline=inline, no_cfunc_wrapper=True, **_OPTIONS)(function)


def _register_lowered(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    from numba import extending, types

    result = types.none if function.__annotations__["return"] == "None" else types.float64

    def typer(*_: Any) -> Any:
        return result

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    extending.type_callable(function)(lambda _: typer)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        value = emit(builder, *arguments)
        return context.get_dummy_value() if value is None else value

    extending.lower_builtin(function, types.VarArg(types.Any))(lower)


@functools.cache
def _numba_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return ""


@functools.cache
def available() -> bool:
    """Tell whether kernels get compiled. NUMBA_DISABLE_JIT=1 turns that off."""
    disabled = os.environ.get("NUMBA_DISABLE_JIT", "0") not in {"", "0"}
    if disabled or importlib.util.find_spec("numba") is None:
        return False
    try:
        version = tuple(map(int, _numba_version().split(".")[:2]))
    except ValueError:
        return False
    return version >= _OLDEST_NUMBA


def _processor_features() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return ""


def _fingerprint() -> str:
    """Name all that compiled code depends on, without importing numba.

    Numba notices a change only in a kernel's own file, and not in the functions that it calls.
    And `Kernel.is_ready` must not find code that numba would reject: that of another version,
    processor, path or file time.
    """
    digest = hashlib.sha256(f"{sys.version} {_numba_version()} {_processor_features()}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        code = source.read_bytes()
        if (
            b"vmf_gravity.compiler" in code
            or source.parent.name == "estimation"
            or source.parent.name == "compiler"
        ):
            digest.update(code + bytes(source) + str(source.stat().st_mtime).encode())
    return digest.hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path | None:
    """Find a writable folder of this user's."""
    name = _fingerprint()
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    for base in (chosen or "~/.cache", tempfile.gettempdir()):
        try:
            root = Path(base).expanduser() / f"vmf_gravity-{os.getuid()}"
            folder = root / name
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid == os.getuid():  # The cache holds code that will be run.
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        except (OSError, RuntimeError):  # Read-only, or no home.
            continue
    return None


class Kernel:
    """A function that is compiled and cached on its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.plain = function

    def __call__(self, *arguments: Any) -> Any:
        return self.fastest(*arguments)

    @functools.cached_property
    def fastest(self) -> Callable[..., Any]:
        """The compiled function, or the plain one where numba is absent or does not import."""
        if not available():
            return self.plain
        try:
            import numba
        except ImportError:
            return self.plain
        folder = _cache_folder()
        config: Any = numba.config
        with _lock:
            while _unregistered:
                _unregistered.pop()()
            theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
            try:
                compiled: Callable[..., Any] = numba.jit(
                    self.plain, nopython=True, cache=folder is not None, **_OPTIONS
                )
            finally:
                config.CACHE_DIR = theirs
        return compiled

    @property
    def is_compiled(self) -> bool:
        return self.fastest is not self.plain

    def is_ready(self) -> bool:
        """Tell whether the first call will return without compiling."""
        folder = _cache_folder()
        pattern = f"{Path(self.plain.__code__.co_filename).stem}.{self.plain.__name__}-*.nbc"
        return not available() or (folder is not None and any(folder.rglob(pattern)))
