"""Write a new file from a second thread, so that the disk works while the next part is encoded."""

from __future__ import annotations

import collections
import contextlib
import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

_BEHIND = 2  # Writes that may wait.


class Spool:
    """A write that fails raises from a later one, or from `flush`."""

    def __init__(self, path: Path) -> None:
        self.size = 0  # Bytes, with those that wait.
        self._file, self._thread = path.open("xb"), ThreadPoolExecutor(1)
        self._waiting: collections.deque[Future[None]] = collections.deque()

    def write(self, *parts: bytes | memoryview) -> None:
        """The parts may not change afterwards."""
        self._wait(_BEHIND - 1)
        self._waiting.append(self._thread.submit(self._put, parts, self.size))
        self.size += sum(map(len, parts))

    def _put(self, parts: tuple[bytes | memoryview, ...], start: int) -> None:
        self._file.writelines(parts)
        self._file.flush()
        # On Linux this sends them on their way to the disk, which leaves little for the last sync.
        with contextlib.suppress(AttributeError, OSError):
            os.posix_fadvise(self._file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)

    def _wait(self, left: int) -> None:
        while len(self._waiting) > left:
            self._waiting.popleft().result()

    def flush(self) -> None:
        self._wait(0)

    def close(self) -> None:
        """What has not been flushed may be dropped."""
        self._thread.shutdown(cancel_futures=True)
        self._file.close()
