"""How the node matches each magnetic field to an IMU sample."""

import numpy as np
import pytest

from vmf_gravity.ros.pairing import Pairing


def paired(delay, stamp=lambda t: t):
    """Send a field with every fifth sample. Return its true time and its matched sample's."""
    t = np.arange(1, 600) / 100
    arrivals = [(delay(x, False), False, x) for x in t] + [
        (delay(x, True), True, x) for x in t[::5]
    ]
    pairing, found = Pairing(), []
    for arrival, is_field, x in sorted(arrivals):
        if is_field:
            pairing.add_field(stamp(x), arrival, (x,))
            continue
        field, attitude = pairing.match(x, arrival)
        pairing.add_attitude((x,))
        found += [(field[0], (attitude or [x])[0])] if field else []
    return np.array(found).T


@pytest.mark.parametrize("lateness", [-0.2, -0.001, 0.001, 0.3])
def test_a_field_goes_with_the_sample_of_its_stamp(lateness):
    taken, placed = paired(lambda t, is_field: t + lateness * is_field)
    assert len(taken) > 105
    assert (taken == placed)[taken > 0.3].all()


@pytest.mark.parametrize("pace", [0.2, 5], ids=["fields first", "samples first"])
def test_also_after_a_stall(pace):
    def delay(t, is_field):
        return 3.8 + 1e-3 * (t - 3) * (pace if is_field else 1) if 3 < t < 3.8 else t + 0.005

    taken, placed = paired(delay)
    assert len(taken) > 100
    assert (taken == placed).all()


@pytest.mark.parametrize("stamp", [lambda _: 0.0, lambda t: t + 2, lambda t: t - 1e9])
def test_another_clock_gives_the_next_sample(stamp):
    taken, placed = paired(lambda t, is_field: t + 1e-3 * is_field, stamp)
    assert len(taken) >= 119
    np.testing.assert_allclose(placed - taken, 0.01)
