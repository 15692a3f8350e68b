"""Decompression that is bounded in memory, and that returns what it can of a stream cut short."""

from __future__ import annotations

import bz2
import io
import shutil
from pathlib import Path

import lz4.frame
import zstandard

from vmf_gravity.errors import InputError
from vmf_gravity.recordings.batch import MAX_RECORD, Warn, cut_short, damaged

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PIECE = 1 << 22
_SPARE_DISK = 1 << 26


def decompress(path: Path, method: str, data: bytes, limit: int = MAX_RECORD) -> bytes:
    """Return at most `limit` bytes. Memory follows the real data, and never a declared size."""
    if method in {"", "none"}:
        return data
    if method not in {"zstd", "lz4", "bz2"}:
        raise InputError(f"{path} uses the compression {method!r}; convert it to zstd or lz4")
    pieces = []
    try:
        reader = zstandard.ZstdDecompressor().stream_reader(io.BytesIO(data), read_across_frames=True)
        other = lz4.frame.LZ4FrameDecompressor() if method == "lz4" else bz2.BZ2Decompressor()
        while limit > 0 and not other.eof:
            size = min(limit, _PIECE)
            piece = reader.read(size) if method == "zstd" else other.decompress(data, size)
            if not piece:
                break
            pieces.append(piece)
            data, limit = b"", limit - len(piece)
    except (zstandard.ZstdError, RuntimeError, OSError) as error:
        raise damaged(path, f"its {method} data does not decompress ({error})") from error
    return b"".join(pieces)


def unpack_file(path: Path, target: Path, warn: Warn) -> None:
    """Undo rosbag2's file compression."""
    room = shutil.disk_usage(target.parent).free - _SPARE_DISK
    stream = zstandard.ZstdDecompressor().decompressobj()
    with path.open("rb") as source, target.open("xb") as out:
        try:
            # Small reads, since zstd can swell a byte to 32 kB.
            while not stream.eof and (data := source.read(4096)):
                room -= out.write(stream.decompress(data))
                if room < 0:
                    raise InputError(f"no room to decompress {path}; free space beside the output")
        except zstandard.ZstdError as error:
            raise damaged(path, f"it does not decompress ({error})") from error
    if not stream.eof:
        warn(cut_short(path))
