"""The simplex method, on the engine that the options name."""

from dataclasses import replace

from ...kernels.engine import precision_of
from ...models.limits import is_large
from ...models.matrix import DenseMatrix, SparseMatrix
from ...models.status import NUMERICAL
from ..base.instances import COLD, Answers, Attempt, Programs, Start
from ..base.masked import amend
from ..base.options import Options
from .launches import in_dense_kernel, in_sparse_kernel
from .retries import with_retries
from .simplex import simplex


def usual_pivot_limit(m: int, n: int) -> int:
    return 2000 + 50 * (m + n)


def minimise(
    lp: Programs, options: Options, start: Start = COLD, *, maximize: bool = False
) -> Answers:
    """A sparse A takes the sparse simplex; forms.py says when it may be sparse."""
    maxiter = options.step_limit(usual_pivot_limit(*lp.A.shape))
    sense = -1.0 if maximize else 1.0

    def solver(some: Programs, start: Start) -> Attempt:
        if options.engine.can_launch("Lp", precision_of(some.c)):
            launch = in_sparse_kernel if isinstance(some.A, SparseMatrix) else in_dense_kernel
            return launch(some, start, sense, maxiter, options)
        if not maximize:
            return simplex(some, start, maxiter, options.tol)
        found, doubtful = simplex(replace(some, c=-some.c), start, maxiter, options.tol)
        return negated(found), doubtful

    if not options.retries:
        return solver(lp, start)[0]
    found = with_retries(lp, start, solver, sense, options)
    if isinstance(lp.A, DenseMatrix) or is_large(lp.A.shape) or options.time_limit is not None:
        return found

    def by_qr(some: Programs) -> Answers:
        return minimise(replace(some, A=DenseMatrix(some.A.dense())), options, maximize=maximize)

    # Where there is room for it, the QR simplex has the last word.
    return amend(found.status == NUMERICAL, found, by_qr, lp)


def negated(found: Answers) -> Answers:
    """A minimisation's answers, as those of maximising the opposite costs."""
    return replace(
        found,
        fun=0.0 - found.fun,
        row_duals=0.0 - found.row_duals,
        reduced_costs=0.0 - found.reduced_costs,
    )
