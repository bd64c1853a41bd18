"""Property tests. HYPOTHESIS_PROFILE=long runs fifty times as many, unseeded."""

import warnings

import exact
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import assert_close, awkward_programs, inf

import lsqlp_xp as lx
from lsqlp_xp.models.model import arrays_of

engines = st.sampled_from(["fused", "array"])
seeds = st.integers(0, 2**32 - 1)


def whole(*shape):
    return arrays(float, shape, elements=st.integers(-4, 4), fill=st.nothing())


@st.composite
def programs(draw, most_rows=3, most_columns=3):
    m, n = draw(st.integers(0, most_rows)), draw(st.integers(1, most_columns))
    centre = draw(whole(n + m))
    room = draw(
        arrays(float, (2, n + m), elements=st.sampled_from([inf, 0, 1, 3]), fill=st.nothing())
    )
    lower, upper = centre - room[0], centre + room[1]
    limits = lower[n:], upper[n:], lower[:n], upper[:n]
    return lx.LinearProgram(
        draw(whole(n)), draw(whole(m, n)), *limits, maximize=draw(st.booleans())
    )


@given(programs(), engines, st.sampled_from(["simplex", "least-squares"]))
def test_small_programs_against_exact_arithmetic(model, engine, method):
    solution, (status, fun) = lx.solve(model, engine=engine, method=method), exact.optimum(model)
    assert solution.status == status
    assert_close(solution.fun, fun, 1e-11)
    exact.assert_certified(model, solution)


@given(programs(7, 8), engines, seeds)
def test_order_units_and_duplicated_rows_change_nothing(model, engine, seed):
    rng, (m, n) = np.random.default_rng(seed), model.shape
    i, j = (
        rng.permutation(np.append(np.arange(m), np.arange(m)[rng.random(m) < 0.3])),
        rng.permutation(n),
    )
    r, s, t = (2.0 ** rng.integers(-30, 31, k) for k in (len(i), n, 1))
    limits = model.row_lower[i] * r, model.row_upper[i] * r, model.lower[j] / s, model.upper[j] / s
    other = lx.LinearProgram(
        model.c[j] * s * t, model.A[np.ix_(i, j)] * r[:, None] * s, *limits, model.maximize
    )
    want, solution = lx.solve(model), lx.solve(other, engine=engine)
    assert solution.status == want.status
    assert_close(solution.fun / t[0], want.fun, 1e-9)


@given(engines, seeds, st.integers(0, 8))
def test_a_place_in_a_batch_changes_no_bit(engine, seed, k):
    batch = awkward_programs(9, 4, 5, seed)
    alone = batch.replace(**{name: v[k] for name, v in arrays_of(batch).items()})
    np.testing.assert_array_equal(
        lx.solve(batch, engine=engine).x[k], lx.solve(alone, engine=engine).x
    )
    sides = batch.A[:, :, 0] - 1
    np.testing.assert_array_equal(
        lx.nnls(batch.A, sides, engine=engine).x[k], lx.nnls(alone.A, sides[k], engine=engine).x
    )


@given(st.integers(1, 6), st.integers(1, 6), st.data(), engines)
def test_nnls_meets_its_conditions(m, n, data, engine):
    A, b = data.draw(whole(m, n)), data.draw(whole(m))
    solution = lx.nnls(A, b, engine=engine)
    gradient = A.T @ (A @ solution.x - b)
    assert solution.status == 0
    assert np.abs(np.minimum(solution.x, gradient)).max() <= 1e-10


@given(arrays(float, (4, 5), elements=st.floats(), fill=st.nothing()), engines)
def test_any_numbers_get_a_status_whose_promise_holds(table, engine):
    model = lx.LinearProgram(table[0, :4], table[1:, :4], row_upper=table[1:, 4])
    solution, fit = (
        lx.solve(model, engine=engine),
        lx.nnls(table[:, :4], table[:, 4], engine=engine),
    )
    finite = np.isfinite(table[:, :4]).all() and not np.isnan(table[1:, 4]).any()
    assert (solution.status == 5) == (not finite)
    assert (fit.status == 5) == (not np.isfinite(table).all())
    for result in (solution, fit):
        assert result.status != 0 or (result.error <= 1e-9 and np.isfinite(result.x).all())


SAMPLE = b"""NAME t
OBJSENSE
 MAX
ROWS
 N obj
 L r1
 E r2
COLUMNS
 M 'MARKER' 'INTORG'
 x obj 1 r1 2
 M 'MARKER' 'INTEND'
 y r1 1 r2 -1
RHS
 rhs r1 4 obj 3
RANGES
 rng r2 -2
BOUNDS
 UP bnd x 4
 MI bnd y
ENDATA
"""
TABLE = b'name,x,y,sense,rhs\ncost,2,3.5,min,\n"a, b",4,8,>=,10\nupper,,1,,\n'
WORDS = [
    *SAMPLE.split(),
    b"\n",
    b" ",
    b"\t",
    b"*",
    b"$",
    b"1e999",
    b"nan",
    b"-inf",
    b"OBJNAME",
    b'"',
    b",",
    b";",
    b"\xff\xfe",
    b"\x1f\x8b",
    b"",
]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(WORDS) | st.binary(max_size=4)),
    max_size=5,
)


@given(edits)
def test_a_mangled_file_gives_a_model_or_our_own_error(tmp_path, changes):
    for name, text, options in (
        ("f.mps", SAMPLE, {}),
        ("f.csv", TABLE, {}),
        ("g.csv", b"id,x,y\na,1,2\nb,3.5,4\n", {"target": "y"}),
    ):
        for place, length, new in changes:
            text = text[: int(place * len(text))] + new + text[int(place * len(text)) + length :]
        (tmp_path / name).write_bytes(text)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                outcome = lx.read(tmp_path / name, **options)
            except ValueError as error:
                outcome = error
        assert (
            name in str(outcome)
            if isinstance(outcome, ValueError)
            else lx.solve(outcome if options else outcome.relaxed()).status in range(6)
        )
