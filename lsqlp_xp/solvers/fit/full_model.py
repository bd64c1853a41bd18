"""`FullFit`: the model behind `bounded_lstsq` when it has a ridge or equalities."""

from dataclasses import replace
from typing import Any

from ...models.arrays import Array, Arrays, check_matrix, check_vector, convert, namespace
from ...models.problems import LeastSquares

_PLAIN = LeastSquares.kind


class FullFit(LeastSquares):
    """It is not public, and no study takes it."""

    kind = replace(
        _PLAIN,
        axes=_PLAIN.axes | {"epsilon": 1, "A_eq": 2, "b_eq": 1},
        settings=("epsilon", "A_eq", "b_eq"),  # so that they may be absent
    )
    epsilon: Array = None  # (..., 1)
    A_eq: Array = None
    b_eq: Array = None

    def __init__(self, A: Any, b: Any, lower: Any, upper: Any, **extras: Any) -> None:
        """Each of the `extras` is given, and is not None."""
        if ("A_eq" in extras) != ("b_eq" in extras):
            raise ValueError("A_eq and b_eq must be given together")
        v = convert(**self._arguments(A, b, lower, upper), **extras)
        self._check(v)
        if "A_eq" in v:
            _check_equalities(v)
        if "epsilon" in v:
            if bool(namespace(v["b"]).any(v["epsilon"] < 0)):
                raise ValueError("epsilon must not be negative")
            v["epsilon"] = v["epsilon"][..., None]
        self._adopt(v, "", None, getattr(A, "columns", None))

    @property
    def row_names(self) -> list[str]:
        """Those of the equalities, which are the rows that a certificate weighs."""
        return [f"A_eq[{i}]" for i in range(0 if self.A_eq is None else self.A_eq.shape[-2])]


def _check_equalities(v: Arrays) -> None:
    rows, columns = check_matrix("A_eq", v["A_eq"])
    if columns != v["A"].shape[-1]:
        raise ValueError(f"A_eq has {columns} columns, but A has {v['A'].shape[-1]}")
    v["b_eq"] = check_vector("b_eq", v["b_eq"], rows, "number of rows of A_eq")
