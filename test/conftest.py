"""Fixtures for all tests. DDS is confined to loopback before anything can import rclpy."""

import os
import signal

import pytest

from vmf_gravity.ros.loopback import confine_to_loopback

# Runs that the Makefile starts side by side get a domain each, and so does each of their workers.
_FIRST = int(os.environ.get("TEST_DOMAIN", 40 + os.getpid() % 20))
confine_to_loopback(_FIRST + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]))
# A shell's `&` leaves Ctrl-C ignored, and the processes under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    """Compile once, so that no test's time limit has to allow for it."""
    from vmf_gravity import compiler
    from vmf_gravity.offline.warmup import compile_all

    compile_all()
    yield
    assert not compiler.has_failed(), compiler.why_plain()  # Or the tests ran as plain Python.


@pytest.fixture
def smooth(tmp_path, capsys):
    from test.bags import Command

    handler = signal.getsignal(signal.SIGTERM)
    yield Command(tmp_path, capsys)
    signal.signal(signal.SIGTERM, handler)
