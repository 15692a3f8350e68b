"""A new file that does not fill the page cache."""

import io
import os
from pathlib import Path
from typing import Any

_RELEASE_EVERY = 1 << 25  # Bytes.


class OutputFile(io.BufferedWriter):
    """Without this, a long output would evict all that is cached, and take twice as long."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "x"))
        self._unreleased = 0

    def write(self, data: Any, /) -> int:
        count = super().write(data)
        self._unreleased += count
        if self._unreleased > _RELEASE_EVERY and hasattr(os, "posix_fadvise"):  # macOS lacks it.
            # Linux starts to write the dirty pages, and drops those that it has written.
            os.posix_fadvise(self.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self._unreleased = 0
        return count
