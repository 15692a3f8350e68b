"""zstd and lz4 through the system's C libraries, as rosdep has no key for their Python modules.

Both libraries come with apt itself. The classes follow the standard library's decompressors.
"""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
import weakref
from typing import Any

_SIZE, _POINTER = ctypes.c_size_t, ctypes.c_void_p
_PIECE = 1 << 18  # Bytes of output for one call, at most.
_LZ4_VERSION = 100


@functools.cache
def _function(library: str, name: str, result: Any, *arguments: Any) -> Any:
    try:
        loaded = ctypes.CDLL(f"lib{library}.so.1")
    except OSError:
        if not (found := ctypes.util.find_library(library)):
            raise
        loaded = ctypes.CDLL(found)
    function = getattr(loaded, name)
    function.restype, function.argtypes = result, arguments
    return function


class _Buffer(ctypes.Structure):
    _fields_ = (("start", _POINTER), ("size", _SIZE), ("used", _SIZE))


class _Decompressor:
    """One frame. Raises OSError if the library is missing, and RuntimeError for bad data."""

    library, prefix = "", ""

    def __init__(self) -> None:
        self.eof = False
        self._input, self._used = b"", 0
        self._output = ctypes.create_string_buffer(_PIECE)

    @property
    def unused_data(self) -> bytes:
        return self._input[self._used :]

    def _call(self, source: _Buffer, target: _Buffer) -> int:
        """Note how much of each buffer was used, and return the library's status."""
        raise NotImplementedError

    def decompress(self, data: bytes, max_length: int) -> bytes:
        if data:
            self._input, self._used = self.unused_data + data, 0
        start = ctypes.cast(ctypes.c_char_p(self._input), _POINTER).value or 0
        while True:
            source = _Buffer(start + self._used, len(self._input) - self._used, 0)
            target = _Buffer(ctypes.addressof(self._output), min(max_length, _PIECE), 0)
            status = self._call(source, target)
            if _function(self.library, f"{self.prefix}_isError", ctypes.c_uint, _SIZE)(status):
                name = f"{self.prefix}_getErrorName"
                raise RuntimeError(_function(self.library, name, ctypes.c_char_p, _SIZE)(status))
            self._used += source.used
            self.eof = status == 0
            if target.used or self.eof or not source.used:
                return ctypes.string_at(self._output, target.used)


class Zstd(_Decompressor):
    library, prefix = "zstd", "ZSTD"

    def __init__(self) -> None:
        super().__init__()
        self._context = _function("zstd", "ZSTD_createDCtx", _POINTER)()
        weakref.finalize(self, _function("zstd", "ZSTD_freeDCtx", _SIZE, _POINTER), self._context)

    def _call(self, source: _Buffer, target: _Buffer) -> int:
        run = _function("zstd", "ZSTD_decompressStream", _SIZE, *[_POINTER] * 3)
        return int(run(self._context, ctypes.byref(target), ctypes.byref(source)))


class Lz4(_Decompressor):
    library, prefix = "lz4", "LZ4F"

    def __init__(self) -> None:
        super().__init__()
        self._context = _POINTER()
        create = _function("lz4", "LZ4F_createDecompressionContext", _SIZE, _POINTER, ctypes.c_uint)
        if create(ctypes.byref(self._context), _LZ4_VERSION):
            raise MemoryError
        free = _function("lz4", "LZ4F_freeDecompressionContext", _SIZE, _POINTER)
        weakref.finalize(self, free, self._context)

    def _call(self, source: _Buffer, target: _Buffer) -> int:
        run = _function("lz4", "LZ4F_decompress", _SIZE, *[_POINTER] * 6)
        read, written = _SIZE(source.size), _SIZE(target.size)
        status = run(
            self._context,
            target.start,
            ctypes.byref(written),
            source.start,
            ctypes.byref(read),
            None,
        )
        source.used, target.used = read.value, written.value
        return int(status)
