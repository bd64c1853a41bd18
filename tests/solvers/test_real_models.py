"""Tests on Netlib, its infeasible set, the formats' corner cases and other solvers' failures."""

import json

import numpy as np
import pytest
from exact import assert_certified, assert_feasible
from support import AMBIGUOUS, SHARED, assert_close, highs, index, needs_shared, read_shared

import lsqlp_xp as lx

SOLVABLE = ("netlib/", "fba/", "tables/stigler.mps")
CASES = sorted((SHARED / "cases").glob("*.json")) or [pytest.param(None, marks=needs_shared)]


def assert_right(model, entry, engine="auto", tolerance=1e-9):
    solution = lx.solve(model, engine=engine)
    assert lx.Status(solution.status).name.lower() == entry["status"]
    if entry["status"] == "optimal":
        assert_close(solution.fun, entry["objective"], tolerance)
    return solution


@pytest.mark.parametrize("entry", index((*SOLVABLE, "infeasible/", "formats/")))
def test_from_a_cold_start(entry):
    model = read_shared(entry["file"])
    assert model.integrality.any() == entry.get("integer", False)
    model = model.relaxed()  # The index gives the optimum of the relaxation.
    assert model.shape == (entry["rows"], entry["columns"])
    solution = assert_right(model, entry)
    assert_certified(model, solution)
    if solution.success:
        assert_feasible(model, solution.x)


@pytest.mark.parametrize("entry", index((*SOLVABLE, "infeasible/", "formats/"), most_rows=150))
@pytest.mark.slow
def test_on_the_array_engine(entry):
    model = read_shared(entry["file"]).relaxed()
    assert_certified(model, assert_right(model, entry, "array"))


@needs_shared
@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_file_that_solvers_read_differently_is_refused(name):
    with pytest.raises(ValueError, match=AMBIGUOUS[name]):
        read_shared(name)


@pytest.mark.usefixtures("qr_only")
@pytest.mark.parametrize("entry", index((*SOLVABLE, "infeasible/"), most_rows=310))
def test_on_qr_factors_alone(entry):
    assert_right(read_shared(entry["file"]), entry)


def in_other_units(model, rng):
    (i, r), (j, s) = ((rng.permutation(k), 10.0 ** rng.uniform(-4, 4, k)) for k in model.shape)
    limits = model.row_lower[i] * r, model.row_upper[i] * r, model.lower[j] / s, model.upper[j] / s
    A = model.A[np.ix_(i, j)] * r[:, None] * s
    return lx.LinearProgram(model.c[j] * s, A, *limits, model.maximize, model.offset)


@pytest.mark.parametrize("entry", index((*SOLVABLE, "infeasible/"), most_rows=310))
def test_units_do_not_matter(entry):
    model, rng = read_shared(entry["file"]), np.random.default_rng(0)
    for _ in range(3):
        assert_right(in_other_units(model, rng), entry, tolerance=1e-7)


def with_huge_bounds(model, rng):
    return model.replace(lower=model.lower.clip(-1e15), upper=model.upper.clip(max=1e15))


def with_huge_limits(model, rng):
    limits = {"row_lower": model.row_lower.clip(-1e20), "row_upper": model.row_upper.clip(max=1e20)}
    return with_huge_bounds(model, rng).replace(**limits)


def with_negligible_entries(model, rng):
    """Adds tiny entries, but not to an empty row or column, where they would count in full."""
    A = model.A.copy()
    zeros = np.flatnonzero((A == 0) & A.any(axis=0) & A.any(axis=1, keepdims=True))
    A.flat[rng.choice(zeros, 10, replace=False)] = 5.55e-17
    return model.replace(A=A)


@pytest.mark.parametrize("change", [with_huge_bounds, with_huge_limits, with_negligible_entries])
@pytest.mark.parametrize("entry", index(("netlib/", "fba/", "infeasible/")))
@pytest.mark.slow
def test_huge_numbers_and_negligible_entries_do_not_matter(entry, change):
    model = change(read_shared(entry["file"]), np.random.default_rng(0))
    for engine in ("fused", "array") if entry["rows"] <= 100 else ("fused",):
        assert_right(model, entry, engine)


@pytest.mark.parametrize("entry", index("netlib/scorpion"))
def test_rows_that_are_dependent_but_for_rounding_keep_the_optimum(entry):
    model, rng = read_shared(entry["file"]), np.random.default_rng(1)
    for _ in range(10):
        assert_right(in_other_units(model, rng), entry, tolerance=1e-7)


@pytest.mark.parametrize("entry", index(SOLVABLE, most_rows=120))
def test_the_optimum_of_least_norm(entry):
    model = read_shared(entry["file"])
    solution = lx.solve(model, method="least-squares")
    assert solution.status == 0
    assert_close(solution.fun, entry["objective"], 1e-8)
    assert np.linalg.norm(solution.x) <= np.linalg.norm(lx.solve(model).x) * (1 + 1e-9)


@needs_shared
@pytest.mark.parametrize("name", ["afiro", "kb2", "blend", "adlittle"])
def test_copies_agree_with_highs(name, engine):
    study = lx.study(read_shared(f"netlib/{name}.mps"), samples=200, device="cpu", engine=engine)
    status, fun = highs(map(study.instance, range(200)))
    np.testing.assert_array_equal(study.status, status)
    assert_close(study.fun, fun, 1e-7)


@pytest.mark.parametrize("width", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("entry", index("netlib/", most_rows=400))
@pytest.mark.slow
def test_perturbed_hard_models(entry, width):
    study = lx.study(
        read_shared(entry["file"]), lx.Noise(width), 2000, device="cpu", threads=1, keep=0
    )
    assert np.isin(study.status, [1, 4]).mean() < 1e-3
    copies = [study.instance(i) for i in range(12)]
    for i, (status, fun) in enumerate(zip(*highs(copies), strict=True)):
        if status == study.status[i] == 0 and abs(fun - study.fun[i]) <= 1e-7 * max(abs(fun), 1):
            continue
        solution = lx.solve(copies[i])  # A certificate settles it, in exact arithmetic.
        assert solution.status == study.status[i] != 0
        assert_certified(copies[i], solution)


@pytest.mark.parametrize("file", CASES, ids=lambda file: file and file.stem)
def test_where_other_solvers_failed(file, engine):
    case = json.loads(file.read_text())
    solver, given, want = getattr(lx, case["kind"]), case["input"], case["expect"]
    varied = "c" if case["kind"] == "linprog" else "b"
    original = np.array(given[varied], float)
    batch = np.stack([-original, original * np.nan, original, original[::-1] + 1])
    alone, among = solver(**given, engine=engine), solver(**given | {varied: batch}, engine=engine)
    for solution, k in ((alone, ()), (among, 2)):
        assert solution.status[k] == want["status"]
        assert_close(solution.fun[k], want.get("objective", np.nan), want["rtol"])
        if "x" in want:
            assert_close(solution.x[k], want["x"], want["rtol"])
    assert_close(among.x[2], alone.x, want["rtol"])
