"""The compiler's own arithmetic, against numpy's and against its plain form."""

import dataclasses

import numpy as np
import pytest

from vmf_gravity import compiler
from vmf_gravity.compiler import rows, series


@dataclasses.dataclass(slots=True)
class _Inner:
    flag: bool = False
    pair: tuple[float, float] = (0.0, 0.0)


@dataclasses.dataclass(slots=True)
class _Outer:
    count: int = 0
    inner: _Inner = dataclasses.field(default_factory=_Inner)


@compiler.Kernel
def _series(powers, numbers):
    for i in range(len(powers)):
        powers[i], numbers[i] = series.exp(powers[i]), series.log(numbers[i])


@compiler.Kernel
def _mark_support(table, marks):
    for i in range(len(table)):
        left = rows.support(table[i])
        while left:
            marks[i, rows.lowest(left)] += 1
            left &= left - 1


def test_the_series_are_as_close_as_they_claim():
    x, y = np.linspace(-40, 40, 3201), 2.0 ** np.linspace(0, 32, 3201)
    powers, logarithms = x.copy(), y.copy()
    _series(powers, logarithms)
    np.testing.assert_allclose(powers, np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(logarithms, np.log(y), rtol=0, atol=1e-13)


@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_the_support_of_a_row_is_where_it_is_not_zero(share):
    rng = np.random.default_rng(0)
    table = rng.choice([1e-320, -1.0, np.nan, np.inf], (50, rows.WIDTH))
    table[rng.random(table.shape) >= share] = -0.0
    marks = np.zeros(table.shape, int)
    _mark_support(table, marks)
    np.testing.assert_array_equal(marks, table != 0)


@pytest.mark.parametrize("compiled", [False, True])
def test_a_reader_follows_its_field(compiled):
    outer = compiler.new(_Outer, compiled=compiled)
    flag, pair = compiler.reader(outer.inner, "flag"), compiler.reader(outer.inner, "pair")
    assert (flag(), *pair()) == (False, 0.0, 0.0)
    outer.count, outer.inner.flag, outer.inner.pair = 7, True, (1.5, -2.0)
    assert (flag(), *pair()) == (True, 1.5, -2.0)
