"""Compile kernels with numba, and with them the marked functions that they call."""

from __future__ import annotations

import contextlib
import functools
import gc
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba import extending, types
from numba.core import codegen, compiler, cpu, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import templates

from vmf_gravity.compiler.cache import cache_folder
from vmf_gravity.compiler.records import struct_type

# Kernels allocate nothing, so they need no reference counts. NaN marks absent data, which rules
# out the fastmath flags that assume finite values.
_FASTMATH = {"contract", "reassoc", "arcp"}
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": _FASTMATH, "no_cfunc_wrapper": True}
_TARGET = registry.cpu_target
_lock = threading.Lock()
_results: list[Any] = []  # Compiled code lives as long as these do.


class _Library(codegen.JITCodeLibrary):
    """A marked function as LLVM code, for kernels to link.

    Numba's own library would optimise it, and make machine code of it, again in every caller.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> dict[Any, None]:
        """This library, and then all that it needs, each after one that calls it."""
        found: dict[Any, None] = {self: None}
        for library in dict.fromkeys(self._linking_libraries):
            found |= library.with_callees() if isinstance(library, _Library) else {library: None}
        return found


@functools.cache
def _compile(function: Callable[..., Any], inline: bool, kinds: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    flags.fastmath = cpu.FastMathOptions(_FASTMATH)
    contexts = _TARGET.typing_context, _TARGET.target_context
    library = _Library(_TARGET.target_context.codegen(), function.__name__)
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library=library)


def _register(function: Callable[..., Any], form: Callable[..., Any], inline: bool) -> None:
    """Compile calls of `function` as calls of `form`."""
    pysig = inspect.signature(form)

    @templates.infer_global(function)
    class Call(templates.AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            bound = pysig.bind(*given, **keywords).arguments
            kinds = tuple(
                types.unliteral(bound[name]) if name in bound else numba.typeof(parameter.default)
                for name, parameter in pysig.parameters.items()
            )
            return _compile(form, inline, kinds).signature.replace(pysig=pysig)

    @extending.lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _compile(form, inline, signature.args)
        is_kernel = not isinstance(context.active_code_library, _Library)
        context.add_linking_libs(callee.library.with_callees() if is_kernel else [callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)


def _argument_type(value: Any) -> Any:
    cls = getattr(value.dtype.type, "struct", None) if hasattr(value, "dtype") else None
    if cls is None:
        return numba.typeof(value)
    return types.Array(struct_type(cls), 1, "C") if value.ndim else struct_type(cls)


def _from_the_cache(dispatcher: Any, signature: tuple[Any, ...]) -> Any:
    """Numba's own way first loads all that compiling needs: 45 MiB, and half a second.

    Kernels allocate nothing, and so run without it. None leaves the work to numba.
    """
    with contextlib.suppress(Exception), global_compiler_lock:
        return dispatcher._cache._load_overload(signature, dispatcher.targetctx)  # noqa: SLF001
    return None


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """It would take a tenth of the time of compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def compile_kernel(
    function: Callable[..., Any], arguments: tuple[Any, ...], marked: list[Any]
) -> Callable[..., Any]:
    """Compile for these arguments, or load from the cache. The result takes structs by address."""
    folder, config = cache_folder(), numba.config
    with _lock:
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            dispatcher = numba.jit(function, nopython=True, cache=folder is not None, **_OPTIONS)
        finally:
            config.CACHE_DIR = theirs
        signature = tuple(map(_argument_type, arguments))
        result = _from_the_cache(dispatcher, signature)
        if result is None:
            while marked:
                _register(*marked.pop())
            with _no_garbage_collection():
                dispatcher.compile(signature)
            result = dispatcher.overloads[signature]
        _results.append((dispatcher, result))
        return result.entry_point  # type: ignore[no-any-return]
