"""zstd and lz4 through the system's C libraries, as rosdep has no key for their Python modules."""

from __future__ import annotations

import ctypes
import ctypes.util
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from vmf_gravity.errors import InputError

_SIZE, _POINTER = ctypes.c_size_t, ctypes.c_void_p
_PIECE = 1 << 18  # Bytes of output for one call, at most.
_LZ4_VERSION = 100
_SIGNATURES = {  # The result, and then the arguments.
    "ZSTD_createDCtx": (_POINTER,),
    "ZSTD_freeDCtx": (_SIZE, _POINTER),
    "ZSTD_decompressStream": (_SIZE, *[_POINTER] * 3),
    "LZ4F_createDecompressionContext": (_SIZE, _POINTER, ctypes.c_uint),
    "LZ4F_freeDecompressionContext": (_SIZE, _POINTER),
    "LZ4F_decompress": (_SIZE, *[_POINTER] * 6),
}


@functools.cache
def _library(method: str) -> Any:
    try:
        library = ctypes.CDLL(ctypes.util.find_library(method) or f"lib{method}.so.1")
    except OSError as error:
        remedy = "run `sudo apt install libzstd1 liblz4-1`, or `brew install zstd lz4`"
        raise InputError(f"the library for {method} is missing; {remedy}") from error
    for name, (result, *arguments) in _SIGNATURES.items():
        if name.startswith(method.upper()):
            getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
    return library


def expand(method: str, source: Iterable[bytes]) -> Iterator[bytes]:
    """What frame after frame of "zstd" or "lz4" holds, in pieces. Raises OSError for bad data."""
    library, context, output = _library(method), _POINTER(), np.empty(_PIECE, np.uint8)
    if zstd := method == "zstd":
        context = library.ZSTD_createDCtx()
    else:
        library.LZ4F_createDecompressionContext(ctypes.byref(context), _LZ4_VERSION)
    target, status = output.ctypes.data, 1  # The status is 0 at the end of a frame.
    try:
        for data in source:
            start, at, written = np.frombuffer(data, np.uint8).ctypes.data, 0, 0
            # Power loss can leave zeros after a frame.
            while (at < len(data) or written == _PIECE) and (
                status or data[at : at + 4].strip(b"\0")
            ):
                if zstd:  # Each buffer is an address, a size and a position.
                    out, into = (_SIZE * 3)(target, _PIECE, 0), (_SIZE * 3)(start, len(data), at)
                    status = library.ZSTD_decompressStream(context, out, into)
                    at, written = into[2], out[2]
                else:  # Each size comes back as what was used.
                    out, into = (_SIZE * 1)(_PIECE), (_SIZE * 1)(len(data) - at)
                    status = library.LZ4F_decompress(context, target, out, start + at, into, None)
                    at, written = at + into[0], out[0]
                if ctypes.c_ssize_t(status).value < 0:
                    raise OSError(f"error {-ctypes.c_ssize_t(status).value}")
                yield output[:written].tobytes()
    finally:
        (library.ZSTD_freeDCtx if zstd else library.LZ4F_freeDecompressionContext)(context)
