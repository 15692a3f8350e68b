"""Decompression that is bounded in memory, and that returns what it can of a stream cut short."""

from __future__ import annotations

import bz2
import shutil
import sys
from pathlib import Path
from typing import Any

import lz4.frame

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import MAX_RECORD, Warn, cut_short, damaged

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 22
_SPARE_DISK = 1 << 26
_METHODS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


def decompress(path: Path, method: str, data: bytes, limit: int = MAX_RECORD) -> bytes:
    """Return at most `limit` bytes. Memory follows the real data, and never a declared size."""
    if method in {"", "none"}:
        return data
    if method not in _METHODS:
        raise InputError(f"{path} uses the compression {method!r}; convert it to zstd or lz4")
    stream, pieces = _METHODS[method](), []
    try:
        while (
            limit > 0 and not stream.eof and (piece := stream.decompress(data, min(limit, _PIECE)))
        ):
            pieces.append(piece)
            data, limit = b"", limit - len(piece)
    except (zstd.ZstdError, RuntimeError, OSError) as error:
        raise damaged(path, f"its {method} data does not decompress ({error})") from error
    return b"".join(pieces)


def unpack_file(path: Path, target: Path, warn: Warn) -> None:
    """Undo rosbag2's file compression."""
    room = shutil.disk_usage(target.parent).free - _SPARE_DISK
    with zstd.ZstdFile(path) as source, target.open("xb") as out:
        try:
            while data := source.read1(_PIECE):
                room -= out.write(data)
                if room < 0:
                    raise InputError(f"no room to decompress {path}; free space beside the output")
        except EOFError:
            warn(cut_short(path))
        except zstd.ZstdError as error:
            raise damaged(path, f"it does not decompress ({error})") from error
