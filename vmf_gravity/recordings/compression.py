"""Decompression that is bounded in memory, and that returns what it can of a stream cut short."""

from __future__ import annotations

import functools
import importlib
import shutil
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

from vmf_gravity.errors import InputError
from vmf_gravity.recordings import system_codecs
from vmf_gravity.recordings.batch import MAX_RECORD, damaged

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 22
_SPARE_DISK = 1 << 26
_CLASSES = {  # In order of preference.
    "zstd": ("compression.zstd:ZstdDecompressor", "backports.zstd:ZstdDecompressor"),
    "lz4": ("lz4.frame:LZ4FrameDecompressor",),
    "bz2": ("bz2:BZ2Decompressor",),
}
_OF_THE_SYSTEM = {"zstd": system_codecs.Zstd, "lz4": system_codecs.Lz4}


@functools.cache
def _decompressor(method: str) -> Any:
    for name in _CLASSES[method]:
        module, _, kind = name.partition(":")
        try:
            return getattr(importlib.import_module(module), kind)
        except ImportError:
            continue
    try:
        return type(_OF_THE_SYSTEM[method]())
    except (OSError, KeyError) as error:
        raise InputError(
            f"nothing here reads {method}; run `sudo apt install libzstd1 liblz4-1 libbz2-1.0`, "
            "or `pip install backports.zstd lz4`"
        ) from error


def _expand(path: Path, method: str, source: Iterable[bytes]) -> Generator[bytes, None, bool]:
    """Yield what frame after frame holds, in pieces. Return whether the last frame was closed."""
    if method not in _CLASSES:
        raise InputError(f"{path} uses the compression {method!r}; convert it to zstd or lz4")
    start = _decompressor(method)
    stream = start()
    for data in source:
        while True:
            if stream.eof:
                data = (stream.unused_data or b"") + data
                if not data.strip(b"\0"):
                    break
                stream = start()
            try:
                piece, data = stream.decompress(data, _PIECE), b""
            except MemoryError:
                raise
            except Exception as error:  # Each library has an error of its own.
                raise damaged(path, f"its {method} data does not decompress ({error})") from error
            if piece:
                yield piece
            elif not stream.eof:
                break
    return bool(stream.eof)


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


def unpack_file(path: Path, target: Path) -> bool:
    """Undo rosbag2's file compression. Return whether the stream ended properly."""
    room = shutil.disk_usage(target.parent).free - _SPARE_DISK
    with path.open("rb") as source, target.open("xb") as out:
        pieces = _expand(path, "zstd", iter(lambda: source.read(1 << 20), b""))
        try:
            while room >= 0:
                room -= out.write(next(pieces))
        except StopIteration as end:
            return bool(end.value)
    raise InputError(f"no room to decompress {path}; free space beside the output")
