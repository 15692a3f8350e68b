"""A damaged file gives a result or a clear refusal, in bounded memory and time."""

import subprocess
import sys

from test.support import REPOSITORY


def test_random_damage():
    result = subprocess.run(
        [sys.executable, "-m", "test.recordings.damage", "all", "0", "60"],
        cwd=REPOSITORY,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
