"""Run one smoothing job in a process of its own, so that its death harms nobody else."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vmf_gravity.offline import staging

if TYPE_CHECKING:
    from vmf_gravity.offline.job import Job


def start_module(module: str, *arguments: str, **streams: Any) -> subprocess.Popen[bytes]:
    """Run a module of this very package. It gets no Ctrl-C of its own: its parent ends it."""
    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", module, *arguments]
    # Python imports from its working directory first, and the caller's may hold anything.
    return subprocess.Popen(command, env=environment, cwd="/", start_new_session=True, **streams)


def stop(process: subprocess.Popen[bytes], patience: float = 3.0) -> None:
    process.terminate()
    try:
        process.wait(patience)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class Worker:
    def __init__(self, job: Job, niceness: int = 0) -> None:
        self.job = job
        self._answer = tempfile.TemporaryFile()  # noqa: SIM115 - It lives until `finish`.
        self.process = start_module(__name__, stdin=subprocess.PIPE, stdout=self._answer)
        with contextlib.suppress(OSError):  # A worker that is dead already is reported by `finish`.
            os.setpriority(os.PRIO_PROCESS, self.process.pid, os.nice(0) + niceness)
        with contextlib.suppress(OSError), self.process.stdin or contextlib.nullcontext() as stdin:
            pickle.dump((os.getpid(), Path.cwd(), job), stdin)  # type: ignore[arg-type]

    @property
    def done(self) -> bool:
        return self.process.poll() is not None

    def finish(self) -> dict[str, Any]:
        """End the process if it still runs, and return its summary or the cause of its death."""
        stop(self.process)
        for target in self.job.targets:
            shutil.rmtree(staging.hidden_folder(target, self.process.pid), ignore_errors=True)
        with self._answer:
            self._answer.seek(0)
            answer = self._answer.read()
        if self.process.returncode == 0:
            return dict(json.loads(answer))
        cause = f"the worker process was killed or died (exit code {self.process.returncode})"
        return self.job.failure(f"{cause}; check the free memory and try again")


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


def _main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    parent, folder, job = pickle.load(sys.stdin.buffer)
    os.chdir(folder)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    from vmf_gravity.offline.pipeline import try_smoothing

    print(json.dumps(try_smoothing(job)))


if __name__ == "__main__":
    _main()
