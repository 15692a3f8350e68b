"""Compile kernels with numba, and with them the functions that they call."""

import contextlib
import functools
import gc
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba import extending, types
from numba.core import codegen, compiler, cpu, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing import templates

from vmf_gravity.compiler import tuples  # noqa: F401  (It registers itself with numba.)
from vmf_gravity.compiler.cache import cache_folder
from vmf_gravity.compiler.records import struct_type

# Kernels allocate nothing, so they need no reference counts. NaN marks absent data, which rules
# out the fastmath flags that assume finite values.
_FASTMATH = {"contract", "reassoc", "arcp"}
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": _FASTMATH, "no_cfunc_wrapper": True}
_TARGET = registry.cpu_target
_lock = threading.Lock()
_results: list[Any] = []  # Compiled code lives as long as these do.


class _FunctionLibrary(codegen.JITCodeLibrary):
    """A function as LLVM code that is not yet optimised, for kernels to link.

    Numba's own library would optimise it, and make machine code of it, again in every caller.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def finalize(self) -> None:
        self._finalized = True


def _with_callees(library: Any) -> dict[Any, None]:
    """A library, and then all that it needs, each after one that calls it."""
    found = {library: None}
    if isinstance(library, _FunctionLibrary):
        for callee in dict.fromkeys(library._linking_libraries):
            found |= _with_callees(callee)
    return found


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_linking_library(self, library: Any) -> None:
        for needed in _with_callees(library):
            super().add_linking_library(needed)

    def _optimize_final_module(self) -> None:
        """LLVM inlines an internal function that has one caller, and drops unused results."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _KernelCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, target_context: Any, _: None, *others: Any) -> None:
        library = _KernelLibrary(target_context.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing_context, target_context, library, *others)


@functools.cache
def _compile(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.fastmath = False, "numpy", cpu.FastMathOptions(_FASTMATH)
    flags.forceinline = hasattr(function, "inlined")
    contexts = _TARGET.typing_context, _TARGET.target_context
    library = _FunctionLibrary(_TARGET.target_context.codegen(), function.__name__)
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library=library)


@functools.cache
def _register(function: Callable[..., Any], form: Callable[..., Any]) -> None:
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
            return _compile(form, kinds).signature.replace(pysig=pysig)

    @extending.lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _compile(form, signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)


def _callable_from(kernel: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    for name, module in list(sys.modules.items()):
        if name.startswith("vmf_gravity.estimation.") or name == kernel.__module__:
            functions = filter(inspect.isfunction, vars(module).values())
            yield from (function for function in functions if function.__module__ == name)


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
        return dispatcher._cache._load_overload(signature, dispatcher.targetctx)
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
    function: Callable[..., Any], arguments: tuple[Any, ...], forms: dict[Any, Any]
) -> Callable[..., Any]:
    """Compile for these arguments, or load from the cache. The result takes structs by address."""
    folder, config = cache_folder(), numba.config
    with _lock:
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            options = {"cache": folder is not None, "pipeline_class": _KernelCompiler, **_OPTIONS}
            dispatcher = numba.jit(function, nopython=True, **options)
        finally:
            config.CACHE_DIR = theirs
        signature = tuple(map(_argument_type, arguments))
        result = _from_the_cache(dispatcher, signature)
        if result is None:
            for callee in _callable_from(function):
                _register(callee, forms.get(callee, callee))
            with _no_garbage_collection():
                dispatcher.compile(signature)
            result = dispatcher.overloads[signature]
        _results.append((dispatcher, result))
        return result.entry_point  # type: ignore[no-any-return]
