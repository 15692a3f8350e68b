"""A probe for each test. Closing it checks that Ctrl-C ends the node with 0 and no traceback."""

import pytest


@pytest.fixture
def probe(tmp_path):
    from test.ros.harness import Probe

    probe = Probe(tmp_path)
    yield probe
    probe.close()
