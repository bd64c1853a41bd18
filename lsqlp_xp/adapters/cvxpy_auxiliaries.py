"""Classifies the rows that CVXPY adds to write an absolute value, a norm or a maximum linearly.

`AuxiliaryRows`, in `models/origins.py`, says why a study needs to know them.
"""

import itertools

import numpy as np

from ..models.origins import AuxiliaryRows
from ..models.problems import LinearProgram


def auxiliary_rows(
    model: LinearProgram, added_blocks: list[range], is_added_column: np.ndarray
) -> AuxiliaryRows:
    """Returns which added rows serve the objective or a constraint, and which mirror each other.

    `added_blocks` holds the rows of each constraint that CVXPY added, in the model's order.
    """
    from scipy.sparse import block_array, csr_array
    from scipy.sparse.csgraph import connected_components

    if not is_added_column.any():
        return AuxiliaryRows()
    A = csr_array(model.matrix)
    count = model.shape[0]
    is_added = np.isin(np.arange(count), list(itertools.chain(*added_blocks)))
    # An added row serves a constraint if added columns connect it to one of the caller's rows.
    links = A[:, np.flatnonzero(is_added_column)] != 0
    _, component = connected_components(block_array([[None, links], [links.T, None]]))
    is_linked = links.sum(axis=1) > 0
    reaches_constraint = np.isin(component[:count], component[:count][is_linked & ~is_added])

    originals: list[int] = []
    mirrors: list[int] = []
    for first, second in itertools.pairwise(added_blocks):
        if len(first) != len(second) or first.start in mirrors[-len(first) :]:
            continue
        one, other = slice(first.start, first.stop), slice(second.start, second.stop)
        # The two sides of an absolute value cancel, but for the variable that bounds both.
        rest = csr_array(A[one] + A[other])
        rest.eliminate_zeros()
        is_pair = (np.diff(rest.indptr) == 1).all() and is_added_column[rest.indices].all()
        if is_pair and (model.row_upper[one] == -model.row_upper[other]).all():
            originals += first
            mirrors += second
    return AuxiliaryRows(
        in_objective=np.flatnonzero(is_added & is_linked & ~reaches_constraint).tolist(),
        in_constraints=np.flatnonzero(reaches_constraint).tolist(),
        originals=originals,
        mirrors=mirrors,
    )
