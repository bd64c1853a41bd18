"""Checks the rank correlations among parameters, and draws from a Gaussian copula that has them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models.arrays import real_number, refuse_longdouble
from ...text.phrases import listing
from ...text.suggestions import did_you_mean

ROUNDING = 1e-10  # An eigenvalue or an asymmetry up to this size is taken for rounding error.


def rank_matrix(given: object, names: list[str]) -> np.ndarray | None:
    """Returns the matrix of rank correlations, or None if the parameters are independent.

    `given` is {(name, name): value}, or a whole matrix.
    """
    if given is None:
        return None
    matrix = _from_pairs(given, names) if isinstance(given, Mapping) else _from_matrix(given, names)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -ROUNDING:
        involved = [names[k] for k in np.flatnonzero(np.abs(vectors[:, 0]) > 0.05)]
        raise ValueError(
            f"the correlations among {listing(involved)} are impossible: no quantities can have "
            "them all at once, since their matrix is not positive semidefinite. A pair that is "
            "not given counts as 0."
        )
    return None if np.array_equal(matrix, np.eye(len(names))) else matrix


def _from_pairs(pairs: Mapping[object, object], names: list[str]) -> np.ndarray:
    matrix = np.full((len(names), len(names)), np.nan)
    for pair, given in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise TypeError(f'a key of correlation is two names, such as ("a", "b"), not {pair!r}')
        for name in pair:
            if name not in names:
                raise ValueError(
                    f"correlation: there is no parameter {name!r}{did_you_mean(str(name), names)}"
                )
        value = real_number(f"the correlation of {pair[0]} and {pair[1]}", given)
        i, j = map(names.index, pair)
        if i == j:
            raise ValueError(f"correlation: {pair[0]!r} is paired with itself")
        if abs(value) > 1:
            raise ValueError(
                f"the correlation of {pair[0]} and {pair[1]} must be from -1 to 1, not {given!r}"
            )
        if not np.isnan(matrix[i, j]) and matrix[i, j] != value:
            raise ValueError(f"the correlation of {pair[0]} and {pair[1]} is given twice")
        matrix[i, j] = matrix[j, i] = value
    np.fill_diagonal(matrix, 1.0)
    return np.nan_to_num(matrix)


def _from_matrix(given: Any, names: list[str]) -> np.ndarray:
    """Checks a whole matrix. A DataFrame whose labels are the names is put in their order."""
    if hasattr(given, "columns") and set(names) <= set(given.columns) & set(given.index):
        given = given.loc[names, names]
    refuse_longdouble("correlation", np.asarray(given, object))
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.empty(())
    if matrix.shape != (len(names), len(names)):
        raise ValueError(
            'correlation must be a dict such as {("a", "b"): -0.4}, or a matrix with a row and '
            f"a column for each of the {len(names)} parameters"
        )
    is_symmetric = np.allclose(matrix, matrix.T, rtol=0, atol=ROUNDING)
    if not is_symmetric or not np.allclose(np.diag(matrix), 1, rtol=0, atol=ROUNDING):
        raise ValueError("a correlation matrix is finite and symmetric, with ones on its diagonal")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix


def mixing_matrix(ranks: np.ndarray) -> np.ndarray:
    """Returns the matrix that gives independent normal scores these rank correlations.

    On the very edge of what is possible no Gaussian copula has them, and this one comes close.
    """
    values, vectors = np.linalg.eigh(2 * np.sin(np.pi / 6 * ranks))
    root = vectors * np.sqrt(np.where(values > ROUNDING, values, 0.0)) @ vectors.T
    return root / np.linalg.norm(root, axis=0)


def correlated(probabilities: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Returns correlated uniform probabilities from independent ones, with a row for each copy."""
    from scipy.special import ndtr, ndtri

    scores = ndtri(probabilities)
    mixed = np.zeros(scores.shape)
    for k, row in enumerate(mixing):  # BLAS might round a copy differently in another batch.
        mixed += scores[:, k, None] * row
    return np.clip(ndtr(mixed), 2.0**-53, 1 - 2.0**-53)
