"""Residuals in twice the precision, against exact arithmetic."""

import numpy as np
from constrained_problems import rational, times

from lsqlp_xp.solvers.base.precise import precise_residual


def test_a_residual_has_twice_the_digits_whether_or_not_it_cancels():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((4, 6, 9)) * 10.0 ** rng.integers(-8, 8, (4, 6, 9))
    x = rng.standard_normal((4, 9))
    b = times(A, x) * [1, 1 + 1e-12, 1.3, -1e9, 1e-9, 0]
    value, rest = precise_residual(b, A, x)
    exact = rational(b) - times(rational(A), rational(x))
    missed = (rational(value) + rational(rest) - exact).astype(float)
    assert np.all(abs(missed) <= 1e-29 * (times(abs(A), abs(x)) + abs(b)))
    np.testing.assert_array_equal(value + rest, value)
