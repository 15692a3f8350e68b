"""The compiler's own arithmetic, against numpy's."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest

from test.support import needs_numba
from vmf_gravity import compiler
from vmf_gravity.compiler import named, sparse, stack, vector
from vmf_gravity.compiler.vectors import next_nonzero

pytestmark = pytest.mark.versions
both_ways = pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=needs_numba)])


@dataclasses.dataclass(slots=True)
class _Inner:
    flag: bool = False
    pair: tuple[float, float] = (0.0, 0.0)


@dataclasses.dataclass(slots=True)
class _Outer:
    count: int = 0
    inner: _Inner = dataclasses.field(default_factory=_Inner)


class _Named(NamedTuple):
    pair: tuple[float, float] = (0.0, 0.0)
    one: float = 0.0
    three: tuple[float, float, float] = (0.0, 0.0, 0.0)


class _Nested(NamedTuple):
    flag: bool = False
    inner: _Named = _Named()
    row: np.ndarray = np.zeros(6)
    rows: np.ndarray = np.zeros((2, 6))


@dataclasses.dataclass(slots=True)
class _Arrays:
    """71 is beyond one word of bits, and splits into registers of every width."""

    a: np.ndarray = compiler.matrix(71)
    b: np.ndarray = compiler.matrix(71)
    out: np.ndarray = compiler.matrix(4, 71)
    inner: float = 0.0
    nested: _Nested = dataclasses.field(default_factory=_Nested)


_CONSTANT = np.linspace(1, 2, 71)


def _run(kernel, struct, compiled):
    struct = compiler.pack(struct) if compiled else struct
    kernel.bind(compiled, struct)()
    return compiler.unpack(struct)


@compiler.Kernel
def _arithmetic(s):
    s.out[0] = (s.a + 2.0 * s.b - _CONSTANT) / (3 - s.b)
    s.out[1] = np.minimum(np.maximum(s.a, 0.1), s.b)
    s.out[2] = np.sqrt(np.exp(s.a)) * np.log(s.b)
    s.inner, j = s.a @ s.b, next_nonzero(s.a, 0)
    while j < len(s.a):
        s.out[3, j], j = 1.0, next_nonzero(s.a, j + 1)


@compiler.Kernel
def _exp_and_log(s):
    s.a, s.b = np.exp(s.a), np.log(s.b)


@compiler.Kernel
def _by_name(s):
    row = sparse(_Named, three=(1.0, 2.0, 3.0), one=4)
    inner = named(_Named, row)._replace(pair=(5.0, 6.0))
    s.nested = _Nested(True, inner, row, stack((vector(inner), 2.0 * row)))


@compiler.Kernel
def _reset(s):
    compiler.reset(s)


@both_ways
@pytest.mark.parametrize("zeros", [0, 0.8, 1])
def test_arrays_follow_numpy(zeros, compiled):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=71) * (rng.random(71) >= zeros), rng.uniform(0.2, 2, 71)
    done = _run(_arithmetic, _Arrays(a, b), compiled)
    expected = (
        (a + 2 * b - _CONSTANT) / (3 - b),
        np.clip(a, 0.1, b),
        np.exp(a / 2) * np.log(b),
        a != 0,
    )
    np.testing.assert_allclose(done.out, expected, atol=1e-12)
    assert done.inner == pytest.approx(a @ b, abs=1e-13)


@needs_numba
@pytest.mark.parametrize("shift", np.linspace(0, 1, 7))
def test_the_series_are_as_close_as_they_claim(shift):
    a, b = np.linspace(-40, 39, 71) + shift, 2.0 ** (np.linspace(-3, 32, 71) + shift)
    done = _run(_exp_and_log, _Arrays(a, b), compiled=True)
    np.testing.assert_allclose(done.a, np.exp(a), rtol=1e-13)
    np.testing.assert_allclose(done.b, np.log(b), rtol=0, atol=1e-13)


@both_ways
def test_vectors_go_by_name_and_a_reset_restores_the_defaults(compiled):
    done = _run(_by_name, _Arrays(), compiled)
    assert done.nested[:2] == (True, _Named((5, 6), 4, (1, 2, 3)))
    assert done.nested.row.tolist() == [0, 0, 4, 1, 2, 3]
    assert done.nested.rows.tolist() == [[5, 6, 4, 1, 2, 3], [0, 0, 8, 2, 4, 6]]
    done = _run(_reset, done, compiled)
    assert done.nested[:2] == (False, _Named())
    assert not done.nested.rows.any()


@pytest.mark.parametrize("compiled", [False, True])
def test_a_reader_follows_its_field(compiled):
    outer = compiler.new(_Outer, compiled=compiled)
    flag, pair = compiler.reader(outer.inner, "flag"), compiler.reader(outer.inner, "pair")
    assert (flag(), *pair()) == (False, 0.0, 0.0)
    outer.count, outer.inner.flag, outer.inner.pair = 7, True, (1.5, -2.0)
    assert (flag(), *pair()) == (True, 1.5, -2.0)


@needs_numba
def test_a_users_own_numba_code_compiles_beside_ours():
    """We teach numba more forms of numpy's functions, in the same process."""
    import numba

    def theirs(a, b):
        both = np.concatenate((np.sqrt(a), np.copy(b) + np.exp(a) / 2 - np.log(b)))
        both[0] = len(both) * both[1]
        return np.minimum(np.maximum(both, 0.5), 9.0)

    _run(_arithmetic, _Arrays(b=np.ones(71)), compiled=True)
    a, b = np.linspace(1, 2, 4), np.linspace(3, 5, 4)
    np.testing.assert_allclose(numba.njit(theirs)(a, b), theirs(a, b))
