"""Entry points of compiled code.

A kernel may call any function of `estimation/`, or of its own module. Those stay ordinary Python
functions. They may not allocate: vectors are tuples, and state lives in the classes of `structs`.
"""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from vmf_gravity.compiler.availability import active, give_up, has_failed
from vmf_gravity.compiler.cache import cache_folder
from vmf_gravity.compiler.structs import pack

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
R = TypeVar("R")

_forms: dict[Callable[..., Any], Callable[..., Any]] = {}


def inlined(function: F) -> F:
    """Force inlining, where a call costs much and LLVM would keep it: at every sample, say."""
    vars(function)["inlined"] = True
    return function


def compiled_form(plain: Callable[..., Any]) -> Callable[[F], F]:
    """Compile calls of `plain` as calls of the decorated function."""
    return lambda function: _forms.setdefault(plain, function)  # type: ignore[return-value]


class _Address(int):
    """Where a packed struct lies. It keeps that memory alive."""

    record: Any


def _passed(value: Any) -> Any:
    if not isinstance(value, np.void):
        return value
    address = _Address(np.asarray(value).ctypes.data)
    address.record = value
    return address


def _kind(value: Any) -> object:
    """Arguments of equal kinds share compiled code."""
    if isinstance(value, np.ndarray):
        return value.dtype.type, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return tuple(map(_kind, value)) if isinstance(value, tuple) else type(value)


class Kernel(Generic[P, R]):
    """An entry point, which is compiled and cached on its first call."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.plain = function
        self._entries: dict[object, Callable[..., R]] = {}

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        return self.bind(active(), *arguments)()

    def bind(self, compiled: bool, *arguments: Any) -> Callable[[], R]:
        """A call with nothing left to look up. Compiled code gets copies of plain structs."""
        if not compiled or has_failed():
            return functools.partial(self.plain, *arguments)
        given = arguments
        arguments = tuple(pack(x) if dataclasses.is_dataclass(x) else x for x in given)
        key = _kind(arguments)
        if key not in self._entries:
            try:
                from vmf_gravity.compiler import backend

                self._entries[key] = backend.compile_kernel(self.plain, arguments, _forms)
            except Exception as error:  # Plain Python takes packed structs too.
                give_up(error)
                return functools.partial(self.plain, *given)
        return functools.partial(self._entries[key], *map(_passed, arguments))

    def is_cached(self) -> bool:
        """Tell whether the first compiled call will return without compiling."""
        folder, source = cache_folder(), Path(self.plain.__code__.co_filename)
        pattern = f"{source.parent.name}_*/{source.stem}.{self.plain.__name__}-*.nbc"
        return bool(self._entries) or (folder is not None and any(folder.glob(pattern)))
