"""Run one smoothing job in a process of its own, so that a crash affects nothing else."""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from vmf_gravity.errors import missing_module
from vmf_gravity.offline import staging
from vmf_gravity.offline.job import Job

_MAX_LINE = 1 << 24
_NICENESS = 10


def start_module(module: str, *arguments: str, **streams: Any) -> subprocess.Popen[bytes]:
    """Run a module of this copy of the package. Ctrl-C does not reach it, so call `stop`."""
    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", module, *arguments]
    # Python imports from its working directory first, and the caller's may hold anything.
    return subprocess.Popen(command, env=environment, cwd="/", start_new_session=True, **streams)


def lower_priority(process: subprocess.Popen[bytes]) -> None:
    """Make a process from `start_module` give way to its parent, where the system allows it."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + _NICENESS)
    # Linux may share the CPU equally among sessions, however nice their members. See sched(7).
    with contextlib.suppress(OSError):
        Path(f"/proc/{process.pid}/autogroup").write_text(str(_NICENESS))


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(timeout=3.0)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _last_line(file: IO[bytes]) -> str:
    size = os.fstat(file.fileno()).st_size
    text = os.pread(file.fileno(), _MAX_LINE, max(0, size - _MAX_LINE))
    return (text.decode(errors="replace").strip().splitlines() or [""])[-1]


class Worker:
    """A process that prints lines of progress, and finally its summary as JSON."""

    def __init__(self, job: Job, *, background: bool = False) -> None:
        self.job = job
        # `finish` closes both files.
        self._stdout, self._stderr = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        self.process = start_module(
            __name__, stdin=subprocess.PIPE, stdout=self._stdout, stderr=self._stderr
        )
        if background:
            lower_priority(self.process)
        # If the process has died already, `finish` reports that.
        with contextlib.suppress(OSError), self.process.stdin or contextlib.nullcontext() as stdin:
            pickle.dump((os.getpid(), Path.cwd(), job), stdin)  # type: ignore[arg-type]

    @property
    def done(self) -> bool:
        return self.process.poll() is not None

    @property
    def progress(self) -> str:
        line = _last_line(self._stdout)
        return "finishing" if line.startswith("{") else line or "starting"

    def _exit_reason(self) -> str:
        code, error = self.process.returncode, _last_line(self._stderr)
        if code == -signal.SIGKILL:
            return "the worker process was killed; check the free memory and try again"
        if error.startswith(("ModuleNotFoundError", "ImportError")):
            return missing_module(ImportError(error))
        how = f"signal: {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
        return f"the worker process died ({how}) {error}".strip()

    def finish(self) -> dict[str, Any]:
        """End the process if it still runs, and return its summary or why it failed."""
        running = not self.done
        stop(self.process)
        staging.clear_leftovers(self.job)
        with self._stdout, self._stderr:
            if (answer := _last_line(self._stdout)).startswith("{") and answer.endswith("}"):
                return dict(json.loads(answer))
            return self.job.failure("cancelled" if running else self._exit_reason())


def _print_stage(name: str, size: int) -> Callable[[int], None]:
    done, shown = 0, -1

    def advance(count: int) -> None:
        nonlocal done, shown
        done += count
        if (percent := min(100, 100 * done // max(size, 1))) != shown:
            print(f"{name} {(shown := percent)} %", flush=True)

    advance(0)
    return advance


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


def _main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    parent, folder, job = pickle.load(sys.stdin.buffer)
    os.chdir(folder)
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    from vmf_gravity.offline.pipeline import try_smoothing

    print(json.dumps(try_smoothing(job, _print_stage)), flush=True)


if __name__ == "__main__":
    _main()
