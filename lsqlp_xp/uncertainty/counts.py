"""Finds the numbers of an integer program that are counts, which noise must leave alone.

Noise on a count does not act like a small error. It makes an equality of integers impossible, and
it turns x + y <= 1 into x + y <= 0.999, which forbids both.
"""

from dataclasses import dataclass

import numpy as np

from ..models.model import matrix_of
from ..models.problems import LinearProgram

LEAST_MOVE = 0.5  # Narrower noise than this, in units, leaves a whole limit on a count alone.


@dataclass
class Counts:
    """Marks the rows and the variables whose numbers are counts.

    Attributes
    ----------
    is_structure
        The rows that are equalities of integers, or logical rules on binaries.
    is_sum
        The rows that only add and subtract integers, such as the staff on a shift.
    is_integer
        The integer variables.
    """

    is_structure: np.ndarray
    is_sum: np.ndarray
    is_integer: np.ndarray

    @classmethod
    def of(cls, model: LinearProgram) -> "Counts":
        A = matrix_of(model).sparse()
        A = A.where(A.values != 0)

        def entries(is_chosen: np.ndarray) -> np.ndarray:
            """Returns how many entries of each row are chosen."""
            return np.bincount(A.rows.of_entry, is_chosen, model.shape[0])

        is_equality = model.row_lower == model.row_upper
        # An equality of a single variable makes a constant of it, such as an opening stock.
        is_setting = is_equality & (np.diff(A.rows.start) == 1)
        is_constant = model.lower == model.upper
        is_constant[A.columns.of_entry[A.from_rows(is_setting)]] = True
        is_integer = model.integrality
        of_integers = (entries(A.from_columns(is_integer)) > 0) & (
            entries(A.from_columns(~is_integer & ~is_constant)) == 0
        )
        is_balance = of_integers & is_equality
        in_balance = np.isin(A.columns.of_entry, A.columns.of_entry[A.from_rows(is_balance)])
        is_balance |= is_setting & (entries(in_balance) > 0)

        limits = np.nan_to_num([model.row_lower, model.row_upper], posinf=0.0, neginf=0.0)
        is_whole = of_integers & (limits % 1 == 0).all(axis=0) & (entries(A.values % 1 != 0) == 0)
        is_binary = is_integer & (model.lower >= 0) & (model.upper <= 1)
        weighted = entries(np.abs(A.values) != 1)
        # A rule such as a + b + c <= 3 d has one other coefficient, and the limit zero.
        is_rule = is_whole & (entries(A.from_columns(~is_binary)) == 0)
        is_rule &= (weighted == 0) | ((weighted == 1) & ~limits.any(axis=0))
        return cls(is_balance | is_rule, is_whole & (weighted == 0), is_integer)

    def holds(
        self, block: str, addresses: np.ndarray, values: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        """Returns which of some numbers in one block stay exact under noise of these widths."""
        if block == "A":
            return self.is_structure[addresses // len(self.is_integer)]
        is_too_narrow = (widths < LEAST_MOVE) & (np.nan_to_num(values) % 1 == 0)
        if block == "b":
            return self.is_structure[addresses] | (self.is_sum[addresses] & is_too_narrow)
        return self.is_integer[addresses] & is_too_narrow & (block == "bounds")
