"""Studies with committed variables for each kind of solver, and checks of what a solver returns.

The checks use only each copy's own data and HiGHS.
"""

import numpy as np
from plans import factory, network
from support import assert_close, failing_model, highs, supply_plan

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.batch.prepared import PreparedSolver
from lsqlp_xp.batch.solver import Want
from lsqlp_xp.solvers.engines import choose_engine

EVIDENCE = Want(x_below=2**62, outputs=True, duals=True, certificates=True)

# Each gives a model, its uncertainty, and the variables to commit.
CASES = {
    "parameters": lambda: (*factory(), "make_*_q1"),
    "moving bounds": lambda: (*factory(), "sell_*_q1"),
    "noise": lambda: (lx.example("factory"), lx.Noise(0.01), "make_*_q1"),
    "failing": lambda: (failing_model(), lx.Noise(5e-3), [3]),
    "pool": lambda: (*network("limits"), "coal_1?"),
    "large": lambda: (supply_plan(520), lx.Noise(1e-3, on="b,c"), "cheap(1?)"),
}


class Prepared:
    """A study, and a new solver for its copies."""

    def __init__(self, model, uncertainty, commit, samples=200, device="cpu", engine="auto"):
        self.study = lx.study(model, uncertainty, samples, device="cpu", commit=commit)
        job = outcome_of(self.study).job
        self.columns, self.values = job.commitment.columns, job.commitment.values
        self.has_bound_rows = job.model.shape != model.shape
        self.solver = PreparedSolver(job.given, choose_engine(device, engine), committed=job)

    def solve(self, copies, fixed, want=EVIDENCE):
        return self.solver.solve(copies, fixed=fixed, want=want).on_host()

    def instance(self, copy, fixed):
        """Returns a copy with the committed variables fixed. Their bounds may become rows."""
        model = self.study.instance(int(copy))
        lower, upper = model.lower.copy(), model.upper.copy()
        if self.has_bound_rows:
            model = model.replace(
                A=np.vstack([model.A, np.eye(len(lower))[self.columns]]),
                row_lower=np.append(model.row_lower, lower[self.columns]),
                row_upper=np.append(model.row_upper, upper[self.columns]),
                row_names=None,
            )
        lower[self.columns] = upper[self.columns] = fixed
        return model.replace(lower=lower, upper=upper)

    def assert_agrees_with_highs(self, batch, copies, fixed, step=1):
        status, fun = highs(self.instance(copy, fixed) for copy in copies[::step])
        np.testing.assert_array_equal(batch.status[::step], status)
        assert_close(batch.fun[::step], fun, 1e-8)
        assert (batch.x[batch.status == 0][:, self.columns] == fixed).all()


def least_sum(weights, lower, upper):
    """Returns the least value of weights @ z within the limits, ignoring rounding error."""
    weights = np.where(np.abs(weights) > 1e-9 * np.abs(weights).max(), weights, 0)
    limits = np.select([weights > 0, weights < 0], [lower, upper])
    return weights @ limits


def assert_evidence_holds(model, batch, k):
    """Checks the duals or the certificate at position k of a batch against that copy's `model`."""
    status = batch.status[k]
    y, d, farkas, ray = (
        batch.extras[name][k] for name in ("row_duals", "reduced_costs", "farkas", "ray")
    )
    A, sense = model.matrix, -1 if model.maximize else 1
    lower, upper = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
    assert np.isnan(np.append(y, d)).all() == (status != lx.Status.OPTIMAL)
    assert np.isnan(farkas).all() == (status != lx.Status.INFEASIBLE)
    assert np.isnan(ray).all() == (status != lx.Status.UNBOUNDED)
    if status == lx.Status.OPTIMAL:
        assert_close(d, model.c - A.T @ y, 1e-9)
        bound = sense * least_sum(sense * np.append(d, y), lower, upper) + model.offset
        assert_close(bound, batch.fun[k], 1e-8)
    elif status == lx.Status.INFEASIBLE:
        assert least_sum(np.append(-(A.T @ farkas), farkas), lower, upper) > 0
    else:
        assert sense * model.c @ ray < 0
        moves = np.append(ray, A @ ray) / np.abs(ray).max()
        assert not ((moves > 1e-9) & (upper < np.inf) | (moves < -1e-9) & (lower > -np.inf)).any()
