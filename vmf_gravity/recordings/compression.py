"""Decompression that is bounded in memory, and that returns what it can of a stream cut short.

zstd and lz4 come from the system's C libraries, as rosdep has no key for their Python modules.
"""

import bz2
import ctypes.util
import functools
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import MAX_RECORD, damaged

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_SPARE_DISK = 1 << 26  # Bytes that unpacking leaves free.
_SIZE, _POINTER = ctypes.c_size_t, ctypes.c_void_p
_PIECE = 1 << 18  # The most bytes of output from one call.
_LZ4_VERSION = 100
_SIGNATURES = {  # Each function's result type, followed by its argument types.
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


def _expand_frames(method: str, source: Iterable[bytes]) -> Iterator[bytes]:
    """Decompress a run of "zstd" or "lz4" frames, in pieces. Raises OSError for bad data."""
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
                else:  # The call replaces each size by the number of bytes that it used.
                    out, into = (_SIZE * 1)(_PIECE), (_SIZE * 1)(len(data) - at)
                    status = library.LZ4F_decompress(context, target, out, start + at, into, None)
                    at, written = at + into[0], out[0]
                if ctypes.c_ssize_t(status).value < 0:
                    raise OSError(f"error {-ctypes.c_ssize_t(status).value}")
                yield output[:written].tobytes()
    finally:
        (library.ZSTD_freeDCtx if zstd else library.LZ4F_freeDecompressionContext)(context)


def _expand(path: Path, method: str, source: Iterable[bytes]) -> Iterator[bytes]:
    if method not in {"zstd", "lz4", "bz2"}:
        raise InputError(f"{path} uses the compression {method!r}; convert it to zstd or lz4")
    try:
        if method == "bz2":
            yield bz2.BZ2Decompressor().decompress(b"".join(source), MAX_RECORD + 1)
        else:
            yield from filter(None, _expand_frames(method, source))
    except OSError as error:
        raise damaged(path, f"its {method} data does not decompress ({error})") from error


def decompress(path: Path, method: str, data: bytes, limit: int = MAX_RECORD) -> bytes:
    """Refuse more than `limit` bytes. Memory follows the real data, and never a declared size."""
    if method in {"", "none"}:
        return data
    pieces, size = [], 0
    for piece in _expand(path, method, [data]):
        size += len(piece)
        if size > limit:
            allowed = "the limit of 1 GiB" if limit == MAX_RECORD else f"its stated {limit} bytes"
            raise damaged(path, f"a message or chunk decompresses to more than {allowed}")
        pieces.append(piece)
    return b"".join(pieces)


def unpack_bag(path: Path, target: Path, magic: tuple[bytes, ...]) -> None:
    """Undo rosbag2's file compression. The result must start with one of the `magic` prefixes."""
    room = shutil.disk_usage(target.parent).free - _SPARE_DISK
    with path.open("rb") as source, target.open("xb") as out:
        for piece in _expand(path, "zstd", iter(lambda: source.read(1 << 20), b"")):
            if not out.tell() and not any(piece.startswith(start[: len(piece)]) for start in magic):
                raise InputError(f"{path} holds no bag; if it is a table, unpack it with `unzstd`")
            if out.tell() + len(piece) > room:
                raise InputError(f"no room to decompress {path}; free space beside the output")
            out.write(piece)
