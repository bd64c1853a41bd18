"""The papers' examples against exact values."""

import json

import numpy as np
import pytest
from support import SHARED, assert_close, needs_shared

import lsqlp_xp as lx
from lsqlp_xp.examples import papers, problems


def test_ubi_1989(backend):
    solution = lx.nonnegative_solution(
        *map(backend.put, problems.nonnegative_system()), engine=backend.engine
    )
    assert_close(solution.x, [0, 1, 1, 0.5], 1e-14)


@pytest.mark.parametrize("e", [0.1, 1e-3, 1e-5, 1e-9])
def test_ubi_1998_closed_form(backend, e):
    t = 9 + 11 * e**2 + e**4
    want = [0, (9 + 28 * e + 3 * e**2 + 3 * e**3) / t, (18 - e + 21 * e**2 + 2 * e**3) / t]
    assert_close(backend.solve(problems.small_program(), epsilon=e).x, want, 5e-14)


@pytest.mark.parametrize("order", [40, 220])
@pytest.mark.slow
def test_least_squares_beats_the_paper_on_hilbert(engine, order):
    solution = lx.solve(problems.hilbert_program(order), epsilon=1e-8, engine=engine)
    assert solution.status == 0
    assert np.abs(solution.x - 1).max() <= 1.2e-3


@pytest.mark.parametrize(("order", "tolerance"), [(3, 1e-12), (7, 1e-6), (11, 0.2)])
def test_the_simplex_on_hilbert(engine, order, tolerance):
    solution = lx.solve(problems.hilbert_program(order), engine=engine)
    assert solution.status == 0
    assert np.abs(solution.x - 1).max() <= tolerance


def test_the_simplex_sees_a_reduced_cost_of_1e_10(backend):
    solution = backend.solve(problems.tied_program(1e-10))
    assert solution.x[0] == 0
    assert abs(solution.fun - (4 + 1e-10)) <= 1e-14


def test_rosens_table_1(library):
    model = problems.hilbert_fit()
    path = lx.chebyshev_path(library.put(model.A), library.put(model.b))
    assert int(path.count) == 18
    assert abs(float(path.beta_c) - 1507.2318418615957) <= 1e-7
    assert abs(float(path.beta_m) - 2000) <= 1e-5
    assert_close(
        path.at(1400).x, [62.73473727961016, 57.27172510295473, 211.1512216613224, 1400, 1400], 1e-8
    )


def test_rosens_path_is_stable_up_to_beta_c():
    path, copies = papers.perturbed_paths()
    assert not copies.status.any()
    assert (
        1480
        < copies.beta_c.min()
        < 1505
        < np.median(copies.beta_c)
        < 1510
        < copies.beta_c.max()
        < 1540
    )
    assert 450 < np.median(np.abs(copies.x[:, -1] - path.x[-1]).max(axis=1)) < 1100
    assert 0.008 < np.median(copies.fun[:, -1]) < 0.011
    assert np.abs(copies.at(1400).x - path.at(1400).x).max() < 4
    assert np.abs(copies.at(copies.beta_c).x - path.at(path.beta_c).x).max() < 120


def test_the_command_agrees_with_print_unless_it_says_why(cli, tmp_path):
    code, out, _ = cli("papers", "--json", "--report", "papers.html")
    results = [row for paper in json.loads(out)["papers"] for row in paper["results"]]
    assert code == 0
    assert sum(bool(row["erratum"]) for row in results) == 7
    for row in results:
        if (
            row["printed"] is not None
            and not row["erratum"]
            and row["example"] not in ("Table 2", "Example 3")
        ):
            assert_close(row["ours"], row["printed"], 1e-3)
    assert (tmp_path / "papers.html").read_text().count("<svg") == 5
    assert "ERRATUM" in cli("papers")[1]


def near(got, want, tolerance):
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance)


@needs_shared
@pytest.mark.slow
def test_every_verified_value(engine):
    published = {
        e["id"]: e for e in json.loads((SHARED / "papers/published_examples.json").read_text())
    }

    def entry(name):
        e = published.pop(name)
        return e["data"], e["verified"], e["tolerance"]

    def solve(data, **options):
        lower = data["b"] if "A x = b" in data["form"] else -np.inf
        model = lx.LinearProgram(
            data["c"], data["A"], lower, data["b"], upper=options.pop("upper", None), maximize=True
        )
        return lx.solve(model, engine=engine, **options)

    data, want, tol = entry("ubi1998-ex1")
    near(solve(data, epsilon=data["eps"]).x, want["x_eps"], tol["x_eps_abs"])
    solution = solve(data, method="least-squares")
    near([*solution.x, solution.fun], [*want["x_opt"], want["z_opt"]], tol["x_opt_abs"])
    near(solution.row_duals, want["y_opt"], tol["y_opt_abs"])
    data, want, tol = entry("ubi1998-ex1-trace")
    near(solve(data, epsilon=data["eps"]).x, want["iterations"][-1]["x"], tol["x_abs"])
    data, want, tol = entry("ubi1998-ex1-eps-table")
    for row in want["rows"]:
        near(solve(data, epsilon=row["eps"]).x, row["x_eps"], tol["x_eps_abs"])
    for name in ("ubi1998-ex2", "ubi1998-ex2-t1e-5"):
        data, want, tol = entry(name)
        near(solve(data, epsilon=data["eps"]).x, want["x_eps"], tol["x_eps_abs"])
        stopped = solve(
            data, epsilon=data["eps"], upper=np.where(want["x_stopped_at_m_plus_1"], np.inf, 0)
        )
        near(stopped.x, want["x_stopped_at_m_plus_1"], tol["x_stopped_at_m_plus_1_abs"])
        solution = solve(data, method="least-squares")
        near(solution.x, want["x_min_norm_opt"], tol["x_min_norm_opt_abs"])
        near([solution.fun, *solution.row_duals], [want["z_opt"], *want["y_opt"]], tol["z_opt_abs"])
    for order in (40, 100, 220):
        data, want, tol = entry(f"ubi1998-ex3-m{order}")
        solution = lx.solve(
            problems.with_slacks(problems.hilbert_program(order)),
            epsilon=data["eps"],
            engine=engine,
        )
        near(solution.x[:order], want["x_eps"], tol["x_eps_abs"])
        near(solution.fun, want["z_eps"], tol["z_eps_abs"])

    data, want, tol = entry("ubi2001-ex1")
    solution = solve(data)
    near(
        [*solution.x, *(data["b"] - solution.activity), solution.fun],
        [*want["x"], *want["slacks"], want["z"]],
        tol["x_abs"],
    )
    near(solution.row_duals, want["u"], tol["u_abs"])
    _, want, tol = entry("ubi2001-ex1-trace")
    near(
        np.append(solution.x, data["b"] - solution.activity)[want["steps"][-1]["basis"]],
        want["steps"][-1]["x_basic"],
        tol["x_basic_abs"],
    )
    data, want, tol = entry("ubi2001-ex2")
    solution = solve(data)
    near(
        [solution.fun, solution.x[0], -solution.reduced_costs[0], *solution.row_duals],
        [want["z"], 0, want["reduced_cost_x1"], *want["u"]],
        tol["z_abs"],
    )
    for order in (3, 7, 11, 12):
        _, want, tol = entry(f"ubi2001-ex3-m{order}")
        solution = lx.solve(problems.hilbert_program(order), engine=engine)
        near(solution.fun, want["z_opt"], tol["z_opt_abs"])
        near(solution.x, want["x_opt"], tol["x_opt_abs"] or 1e300)
    data, want, tol = entry("ubi1989-ex1")
    near(lx.nonnegative_solution(data["A"], data["b"], engine=engine).x, want["x"], tol["x_abs"])

    data, want, tol = entry("rosen-2x2-singular")
    path, y = lx.chebyshev_path(data["M"], data["b"]), lx.linalg.lstsq(data["M"], data["b"])
    near(
        [*y, np.linalg.norm(data["M"] @ y - data["b"])],
        [*want["pseudoinverse_y"], want["residual_2norm"]],
        tol["abs"],
    )
    near(
        [path.beta_c, path.beta_m, path.fun[-1], *path.x[-1]],
        [want["beta_C"], want["beta_m"], want["y0_min"], *want["y_at_beta_C"]],
        tol["abs"],
    )
    data, want, tol = entry("rosen-2x2-eps")
    path = lx.chebyshev_path(data["M"], data["b"])
    near(
        np.column_stack([path.beta, path.fun, path.x]),
        [[p["beta"], p["y0"], *p["y"]] for p in want["breakpoints"]],
        tol["abs"],
    )
    near([path.beta_c, path.beta_m], [want["beta_C"], want["beta_m"]], tol["abs"])
    data, want, tol = entry("rosen-table1")
    near(problems.hilbert_fit().b, data["b"], 0)
    path = lx.chebyshev_path(data["M"], data["b"])
    near(path.beta_c, want["beta_C"], tol["beta_C_abs"])
    near(path.beta_m, want["beta_m"], tol["beta_m_abs"])
    near(
        np.diff(np.column_stack([path.fun, path.x])[-2:], axis=0)[0] / (path.beta_m - path.beta_c),
        want["w"],
        tol["w_abs"],
    )
    for row in want["rows"]:
        for solution in (
            path.at(float(row["beta"])),
            lx.chebyshev(data["M"], data["b"], float(row["beta"]), engine=engine),
        ):
            near(solution.fun, row["y0"], tol["y0_abs"])
            near(solution.x, row["y"], tol["y_abs"])
    _, want, tol = entry("rosen-fig3-breakpoints")
    for name, got in (("beta", path.beta), ("y0", path.fun), ("y", path.x)):
        near(got, [point[name] for point in want["breakpoints"]], tol[f"{name}_abs"])
    # The two entries that are left are statistical, and are tested above.
    assert set(published) == {"rosen-table2", "rosen-fig4"}
