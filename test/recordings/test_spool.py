"""The writing thread keeps the order, and no failure of it goes unseen."""

import contextlib
import errno
import resource

import numpy as np
import pytest

from vmf_gravity.recordings.spool import Spool


def test_all_parts_arrive_in_order(tmp_path):
    rng = np.random.default_rng(0)
    parts = [rng.bytes(size) for size in rng.integers(0, 50_000, 200)]
    with contextlib.closing(Spool(tmp_path / "file")) as spool:
        for one, other in zip(parts[::2], parts[1::2], strict=True):
            spool.write(one, memoryview(other))
        spool.flush()
        assert (tmp_path / "file").read_bytes() == b"".join(parts)
        assert spool.size == sum(map(len, parts))


@pytest.mark.parametrize("writes", [1, 10])
def test_a_write_that_fails_raises_by_the_flush(tmp_path, writes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with contextlib.closing(Spool(tmp_path / "file")) as spool:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
        try:
            with pytest.raises(OSError, match="too large") as raised:
                for _ in range(writes):
                    spool.write(bytes(2 << 20))
                spool.flush()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert raised.value.errno == errno.EFBIG
