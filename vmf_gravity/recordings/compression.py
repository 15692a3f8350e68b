"""Decompression that is bounded in memory, and that returns what it can of a stream cut short."""

from __future__ import annotations

import bz2
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from vmf_gravity.errors import InputError
from vmf_gravity.recordings import system_codecs
from vmf_gravity.recordings.batch import MAX_RECORD, damaged

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_SPARE_DISK = 1 << 26


def _expand(path: Path, method: str, source: Iterable[bytes]) -> Iterator[bytes]:
    if method not in {"zstd", "lz4", "bz2"}:
        raise InputError(f"{path} uses the compression {method!r}; convert it to zstd or lz4")
    try:
        if method == "bz2":
            yield bz2.BZ2Decompressor().decompress(b"".join(source), MAX_RECORD + 1)
        else:
            yield from filter(None, system_codecs.expand(method, source))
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
    """Undo rosbag2's file compression. What comes out must start with one of these."""
    room = shutil.disk_usage(target.parent).free - _SPARE_DISK
    with path.open("rb") as source, target.open("xb") as out:
        for piece in _expand(path, "zstd", iter(lambda: source.read(1 << 20), b"")):
            if not out.tell() and not any(
                start[: len(piece)] == piece[: len(start)] for start in magic
            ):
                raise InputError(f"{path} holds no bag; if it is a table, unpack it with `unzstd`")
            if out.tell() + len(piece) > room:
                raise InputError(f"no room to decompress {path}; free space beside the output")
            out.write(piece)
