"""Get compiled code ready in the background, while the node runs as plain Python."""

import subprocess
import threading
import time
from typing import Any

from vmf_gravity import compiler
from vmf_gravity.offline import warmup
from vmf_gravity.offline.worker import lower_priority, start_module, stop


class BackgroundCompiler:
    """It compiles in another process, since compiling holds the GIL and cannot be interrupted."""

    def __init__(self, log: Any) -> None:
        self.ready, self._log, self._closing = False, log, False
        self._process: subprocess.Popen[bytes] | None = None
        if compiler.available() and not warmup.live_is_ready():
            log.info("compiling the estimator in the background, once; it is slower until then")
            self._process = start_module(warmup.__name__, stdin=subprocess.DEVNULL)
            lower_priority(self._process)
        self._loader = threading.Thread(target=self._load, daemon=True)
        self._loader.start()

    def _load(self) -> None:
        start = time.monotonic()
        if self._process:
            self._process.wait()
        if self._closing:
            return
        if reason := compiler.why_plain():
            self._log.warning(reason)
        elif not warmup.live_is_ready():
            self._log.warning(
                "running as plain Python, since compiling failed or has no writable cache; "
                "run `vmf-gravity compile` to see why"
            )
        else:
            warmup.load_live()
            self.ready = True
            if self._process:
                self._log.info(f"compiling finished after {time.monotonic() - start:.0f} s")

    def close(self) -> None:
        self._closing = True
        if self._process:
            stop(self._process)
        self._loader.join()
