"""Seeded two-stage programs, and their extensive forms in HiGHS as a reference."""

import numpy as np
from scipy import optimize, sparse

import lsqlp_xp as lx


def seeded(seed, *, integers=0, complete=True, maximize=False):
    """Returns a model whose first four variables come first, and its parameters.

    The parameters move costs, right sides, bounds, and entries of both stages' columns. Unless the
    recourse is `complete`, a plan can be too small for some demands.
    """
    rng = np.random.default_rng(seed)
    A = np.zeros((9, 20))
    A[0, :4] = rng.uniform(1, 2, 4)
    for site in range(4):
        A[1 + site, site] = -rng.uniform(4, 9)
        A[1 + site, 4 + 3 * site : 7 + 3 * site] = 1
    for customer in range(3):
        A[5 + customer, 4 + customer : 16 : 3] = rng.uniform(0.7, 1, 4)
        A[5 + customer, 16 + customer] = 1
    A[8, [0, 19]] = 1, -1
    costs = np.r_[rng.uniform(5, 20, 4), rng.uniform(1, 4, 12), rng.uniform(8, 15, 3), 2]
    model = lx.LinearProgram(
        -costs if maximize else costs,
        A,
        np.r_[np.full(5, -np.inf), rng.uniform(5, 12, 3), -np.inf],
        np.r_[40, np.zeros(4), np.full(3, np.inf), 2],
        upper=np.r_[np.full(4, 6), np.full(12, np.inf), np.full(3, np.inf if complete else 1), 9],
        integrality=np.arange(20) < integers,
        maximize=maximize,
        offset=7,
    )
    return model, [
        lx.Parameter("demand", "uniform(0.5, 1.5)", each=True).scales("b", rows=[5, 6, 7]),
        lx.Parameter("freight", "uniform(0.5, 2)").scales("c", columns=range(4, 10)),
        lx.Parameter("rent", "uniform(0.9, 1.2)").scales("c", columns=0),
        lx.Parameter("yield", "uniform(0.7, 1)").scales("A", rows=[1, 2], columns=[0, 1]),
        lx.Parameter("loss", "uniform(0.8, 1)").scales("A", rows=5, columns=[4, 7]),
        lx.Parameter("permit", "uniform(0.5, 1)").scales("upper", columns=0),
    ]


def copies_of(model, uncertainty, count, seed=0, **options):
    study = lx.study(model, uncertainty, count, seed, **options)
    return [study.instance(i) for i in range(count)]


def extensive_optimum(copies, first, weights=None, risk=0.0, tail=0.05, plan=None):
    """Returns the best objective, or None if there is no plan, with any `plan` held fixed.

    Each copy has all the variables, and rows make its `first` ones equal to the first copy's.
    """
    count, n = len(copies), copies[0].shape[1]
    weights = np.full(count, 1 / count) if weights is None else np.asarray(weights)
    sense = -1 if copies[0].maximize else 1

    def joined(name):
        return np.concatenate([np.atleast_1d(getattr(each, name)) for each in copies])

    losses = sparse.block_diag([sparse.csr_array(sense * each.c[None]) for each in copies], "csr")
    offsets = sense * joined("offset")
    chosen = sparse.eye(n, format="csr")[first]
    ties = sparse.kron(np.eye(count) - np.eye(count)[[0] * count], chosen)
    blocks = sparse.block_diag([sparse.csr_array(each.matrix) for each in copies])
    extra = sparse.hstack([-sparse.eye(count), -np.ones((count, 1))])
    rows = optimize.LinearConstraint(
        sparse.bmat([[blocks, None], [ties, None], [losses, extra]]),
        np.r_[joined("row_lower"), np.zeros(ties.shape[0]), np.full(count, -np.inf)],
        np.r_[joined("row_upper"), np.zeros(ties.shape[0]), -offsets],
    )
    lower = np.r_[joined("lower"), np.zeros(count), -np.inf]
    upper = np.r_[joined("upper"), np.full(count + 1, np.inf)]
    if plan is not None:
        lower[first] = upper[first] = plan
    found = optimize.milp(
        np.r_[(1 - risk) * (weights @ losses), risk * weights / tail, risk],
        integrality=np.r_[joined("integrality"), np.zeros(count + 1)],
        bounds=optimize.Bounds(lower, upper),
        constraints=rows,
        options={"mip_rel_gap": 1e-9},
    )
    assert found.status in (0, 2), found.message
    return None if found.status else sense * (found.fun + (1 - risk) * weights @ offsets)
