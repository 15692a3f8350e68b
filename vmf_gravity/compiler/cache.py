"""Where compiled code is kept."""

import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path

from vmf_gravity.compiler.availability import numba_version


def _processor_features() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    except OSError:
        return ""


def _fingerprint() -> str:
    """Name all that compiled code depends on, without importing numba.

    Numba notices a change only in a kernel's own file, and not in the functions that it calls.
    And `Kernel.is_cached` must not find code that numba would reject: that of another version,
    processor, path or file time.
    """
    digest = hashlib.sha256(f"{sys.version} {numba_version()} {_processor_features()}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        code = source.read_bytes()
        if b"vmf_gravity.compiler" in code or {"compiler", "estimation"} & set(source.parts):
            digest.update(code + bytes(source) + str(source.stat().st_mtime).encode())
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """Find a writable folder of this user's."""
    name = _fingerprint()
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    for base in (chosen or "~/.cache", tempfile.gettempdir()):
        try:
            root = Path(base).expanduser() / f"vmf_gravity-{os.getuid()}"
            folder = root / name
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid == os.getuid():  # The cache holds code that will be run.
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        except (OSError, RuntimeError):  # Read-only, or no home.
            continue
    return None
