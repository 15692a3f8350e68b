"""The scripts that `ros2 run` starts hand over to the command, and lose no signal on the way."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from test.support import REPOSITORY

COMMAND = f"""#!{sys.executable} -S
import os, signal, sys
print(*sys.argv[1:], flush=True)
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda *_: os._exit(0))
signal.pthread_sigmask(signal.SIG_SETMASK, [])
sys.stdin.read()
"""
SIGNALS = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["INT", "TERM"])


def executable(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)
    return path


@pytest.fixture(params=["gravity_node", "simulated_imu"])
def script(request, tmp_path):
    executable(tmp_path / "bin" / "vmf-gravity", COMMAND)
    text = (REPOSITORY / "scripts" / request.param).read_text()
    return executable(tmp_path / "lib" / "vmf_gravity" / request.param, text)


def start(command, first_in_path):
    env = {**os.environ, "PATH": f"{first_in_path}:{os.environ['PATH']}"}
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env
    )


@SIGNALS
def test_a_signal_during_the_search_of_path_ends_it(script, number):
    slow = ":".join(["/proc/0"] * 10_000)  # Stretches the moment between the shell and the command.
    began = time.monotonic()
    with start([script], slow) as process:
        assert process.stdout.readline()
        seconds = time.monotonic() - began
    for step in range(20):
        with start([script], slow) as process:
            time.sleep(seconds * step / 20)
            process.send_signal(number)
            assert process.wait(20) in (0, -number)


@SIGNALS
@pytest.mark.parametrize("shell", [name for name in ("dash", "bash") if shutil.which(name)])
def test_a_signal_while_env_is_tried_ends_it(script, tmp_path, shell, number):
    executable(
        tmp_path / "slow" / "env",
        f'#!/bin/sh\n[ "$2" = true ] || exec {shutil.which("env")} "$@"\n'
        f"sleep 0.1; kill -{number:d} $PPID; sleep 0.1\n",
    )
    with start([shell, script], tmp_path / "slow") as process:
        assert process.wait(20) in (0, -number)


def test_an_env_that_cannot_block_signals_is_left_out(script, tmp_path):
    executable(tmp_path / "old" / "env", "#!/bin/sh\nexit 125\n")
    with start([script, "--ros-args"], tmp_path / "old") as process:
        said = process.communicate(timeout=20)[0]
    assert said.split() == [script.name.removeprefix("gravity_"), "--ros-args"]
