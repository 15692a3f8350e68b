"""The cache of compiled code."""

import os
import shutil
from pathlib import Path

import vmf_gravity
from test import bags
from test.support import needs_numba, python

pytestmark = needs_numba

SCRIPT = """
from vmf_gravity.compiler import backend
from vmf_gravity.messages import conventions, layout
import numpy as np
kernel = conventions.take_readings
ready = kernel.is_cached()
kernel(np.zeros((1, layout.IMU_SIZE)), np.zeros((1, 3)), np.zeros((1, 3)))
print(ready, 1 - len(backend._results[0][0].stats.cache_misses))
"""


def ready_and_loaded(**environment):
    """What a new process expects of the cache, and how often numba then loads from it."""
    result = python(SCRIPT, **environment)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def test_compiled_code_is_cached_outside_the_install_even_without_a_home(tmp_path):
    (tmp_path / "file").touch()
    places = {
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(tmp_path / "file"),
        "TMPDIR": str(tmp_path),
    }
    assert ready_and_loaded(**places) == ["False", "0"]
    assert ready_and_loaded(**places) == ["True", "1"]
    assert list(tmp_path.rglob("*.nbc"))


def test_ready_means_that_numba_does_not_compile(tmp_path, monkeypatch):
    """Otherwise the node compiles in its own process, and Ctrl-C has to wait for that."""
    first, second, cache = tmp_path / "first", tmp_path / "second", str(tmp_path / "cache")
    for install in (first, second):
        shutil.copytree(Path(vmf_gravity.__file__).parent, install / "vmf_gravity")
    monkeypatch.chdir(first)
    assert ready_and_loaded(NUMBA_CACHE_DIR=cache) == ["False", "0"]
    assert ready_and_loaded(NUMBA_CACHE_DIR=cache) == ["True", "1"]
    monkeypatch.chdir(second)
    assert ready_and_loaded(NUMBA_CACHE_DIR=cache) == ["False", "0"]
    monkeypatch.chdir(first)
    os.utime(first / "vmf_gravity" / "messages" / "conventions.py")  # As installing again does.
    assert ready_and_loaded(NUMBA_CACHE_DIR=cache) == ["False", "0"]


def test_a_short_bag_does_not_wait_for_the_compiler(tmp_path):
    arguments = [
        "smooth",
        str(bags.write(tmp_path / "bag", bags.walk()[2])),
        "-o",
        str(tmp_path / "out"),
    ]
    result = python(
        f"from vmf_gravity.cli import main; raise SystemExit(main({arguments}))",
        NUMBA_CACHE_DIR=str(tmp_path / "cold"),
    )
    assert (result.returncode, result.stderr.count("vmf-gravity compile")) == (0, 1)
    assert not list(tmp_path.rglob("steps.*"))
