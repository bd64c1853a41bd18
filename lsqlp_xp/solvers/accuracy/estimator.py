"""Defines `Estimator`, which keeps a solution's problem until its forward error is asked for.

The caller may write to the model's arrays in the meantime, so they are copied. A big batch of
matrices is the exception, since its copy would double the memory and slow every solve. It is kept
as it is, with a sample of its numbers that shows whether it has been overwritten.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...models.arrays import Array, Arrays, device_of, namespace, to_numpy
from ...models.matrix import DenseMatrix, SparseMatrix
from ...models.problems import LeastSquares
from ...models.status import NUMERICAL, OPTIMAL, Accuracy
from ..inequalities.hidden_rows import UNEVEN
from .forms import LEAST_SQUARES, Form
from .residuals import SPARSE_FROM, Coefficients
from .spread import Cause, largest

FEW_DIGITS = 1e-3  # A forward error above this leaves x fewer than three correct digits.
COPIED_UP_TO = 2**18  # A batch of matrices is copied if it has at most so many numbers.
_SAMPLE = 1024
_QUICK_INSTANCES = 100


@dataclass(slots=True)
class Estimator:
    """Computes the forward errors of the answers to a batch of problems.

    Attributes
    ----------
    form
        Bounds the error of one instance.
    arrays, axes
        The data by name, and how many trailing axes of each belong to one instance. A float stands
        for an array that is full of it.
    pattern
        The sparse matrix whose values are ``arrays["A"]``, if that is not dense.
    samples
        A sample of each array that the caller still holds.
    """

    form: Form
    arrays: Arrays
    axes: Mapping[str, int]
    pattern: SparseMatrix | None = None
    samples: Arrays | None = None

    @classmethod
    def copying(
        cls, form: Form, arrays: Arrays, axes: Mapping[str, int], pattern: SparseMatrix | None
    ) -> "Estimator":
        """Returns an estimator for arrays that the caller may go on to change."""
        kept, samples = {}, {}
        for name, array in arrays.items():
            if type(array) is np.ndarray and 0 in array.strides:  # A view may repeat one matrix.
                batch = array.strides[: array.ndim - axes[name]]
                array = array[(*(slice(None if step else 1) for step in batch), ...)]
            if type(array) is float:
                kept[name] = array
            elif array.ndim > 2 == axes[name] and _is_big_batch(array):
                kept[name], samples[name] = array, _sample(array)
            else:
                kept[name] = _copy(array)
        return cls(form, kept, axes, pattern, samples)

    def with_array(self, name: str, array: Array) -> "Estimator":
        """Returns the estimator with a copy of `array` in place of the one of that name."""
        return replace(self, arrays=self.arrays | {name: _copy(array)})

    def is_quick(self, instances: int) -> bool:
        """Returns whether so many instances take no longer than printing may."""
        if self.pattern:
            (m, n), entries = self.pattern.shape, self.arrays["A"].shape[-1]
        else:
            m = sum(v.shape[-2] for name, v in self.arrays.items() if self.axes[name] == 2)
            n = self.arrays["A"].shape[-1]
            entries = m * n
        return instances <= _QUICK_INSTANCES and instances * self.form.work(m, n, entries) <= 1

    def __call__(self, x: Array, status: Array, basis: Array | None) -> Accuracy | None:
        if self._was_overwritten():
            return None
        points, codes = to_numpy(x), to_numpy(status)
        errors = Accuracy.unknown(codes).errors
        causes = np.full(codes.shape, Cause.CONDITIONING)
        # Rounding to the nearest errs by half of this. The other half is a margin.
        rounding = max(float(np.finfo(points.dtype).eps), self.form.tolerance)
        batch = {name: self._broadcast(name, points) for name in self.arrays}
        bases = None if basis is None else to_numpy(basis)
        with np.errstate(all="ignore"):
            for k in map(tuple, np.argwhere(codes == OPTIMAL)):
                point = points[k].astype(float)
                given = {name: np.asarray(v[k], float, order="C") for name, v in batch.items()}
                given["A"] = self._matrix(given["A"])
                if bases is not None:
                    given["basis"] = bases[k]
                size, causes[k] = self.form.radius(given, point, rounding)
                errors[k] = largest(np.divide(size, largest(point))) if size else 0.0
        causes[(codes != OPTIMAL) | (errors <= FEW_DIGITS)] = -1
        if codes.ndim:
            return Accuracy(errors, _remark_on_batch(self.form, causes))
        cause = int(causes)
        return Accuracy(errors, _remark(self.form, cause, float(errors)), cause == Cause.TIE)

    def cause_of_failure(self, x: Array, status: Array) -> str:
        """Names heavy rows if the first fit that is `numerical` has them."""
        failed = np.argwhere(to_numpy(status) == NUMERICAL)
        if self.form is not LEAST_SQUARES or not len(failed):
            return ""
        names = {"A", "weights", "epsilon"} & set(self.arrays)
        given = {name: self._broadcast(name, to_numpy(x))[tuple(failed[0])] for name in names}
        with np.errstate(all="ignore"):
            sizes = np.abs(given["A"]).max(axis=-1, initial=0.0) * given.get("weights", 1.0)
            sizes = np.append(sizes, given.get("epsilon", 0.0))
            ratio = sizes.max() / sizes.min(where=sizes > 0, initial=np.inf)
        if not ratio > UNEVEN:
            return ""
        return (
            f"The rows, with any weights and ridge, differ in size by a factor of {ratio:.0e}, so "
            "the heavy ones can hide the light ones. Merge heavy rows that repeat each other, "
            "state those that must hold in A_eq, or bring the weights closer together."
        )

    def _was_overwritten(self) -> bool:
        for name, sample in (self.samples or {}).items():
            now = _sample(self.arrays[name])
            if not np.array_equal(to_numpy(sample), to_numpy(now), equal_nan=True):
                warnings.warn(
                    f"forward_error is infinite: {name} has been overwritten since the solve, and "
                    f"was too big to copy. Read forward_error first, or solve a copy of {name}",
                    RuntimeWarning,
                    stacklevel=6,
                )
                return True
        return False

    def _broadcast(self, name: str, x: np.ndarray) -> np.ndarray:
        """Returns an array in NumPy with all the batch axes of x."""
        array, axes, batch = self.arrays[name], self.axes[name], x.shape[:-1]
        if type(array) is float:
            return np.broadcast_to(array, x.shape if axes else batch)
        return np.broadcast_to(to_numpy(array), (*batch, *array.shape[array.ndim - axes :]))

    def _matrix(self, values: np.ndarray) -> Coefficients:
        """Returns one instance's matrix: in SciPy's form if it is a big, sparse program's."""
        A = self.pattern.with_values(values) if self.pattern else DenseMatrix(values)
        m, n = A.shape
        is_big = m >= SPARSE_FROM or m * n > COPIED_UP_TO
        if "c" in self.arrays and is_big and np.count_nonzero(values) <= m * n / 10:
            return A.sparse().to_scipy().tocsr()
        return A.dense()


def plain_fit_estimator(A: Array, b: Array, lower: Array, upper: Array) -> Estimator:
    """Returns the estimator of one NumPy fit that has no model. A bound may be a float."""
    arrays = {
        "A": A.copy(),
        "b": b.copy(),
        "lower": lower if type(lower) is float else lower.copy(),
        "upper": upper if type(upper) is float else upper.copy(),
    }
    return Estimator(LEAST_SQUARES, arrays, LeastSquares.kind.axes)


def _remark(form: Form, cause: int, error: float) -> str:
    """Returns what a message adds about one instance. A negative `cause` means that x is sound."""
    if cause == Cause.TIE:
        return f" {form.on_a_tie}"
    if cause == Cause.REDUNDANCY:
        return " Some constraints repeat others to within rounding, so the error in x is not known."
    if cause == Cause.NEAR_ZERO:
        return " x is zero to within rounding, so its relative error is large."
    if cause == Cause.CONDITIONING:
        digits = "few" if error < 0.1 else "no"
        warning = f" But x may have {digits} correct digits, since the problem is ill-conditioned."
        return f"{warning} {form.advice}".rstrip()
    return ""


def _remark_on_batch(form: Form, causes: np.ndarray) -> str:
    findings = {
        Cause.TIE: "x is one of several optima.",
        Cause.REDUNDANCY: "constraints repeat each other, so the error in x is not known.",
        Cause.NEAR_ZERO: "x is zero to within rounding.",
        Cause.CONDITIONING: f"x may have few or no correct digits. {form.advice}".rstrip(),
    }
    counts = {words: np.count_nonzero(causes == cause) for cause, words in findings.items()}
    remark = "".join(f" In {count:,} of them {words}" for words, count in counts.items() if count)
    return remark and f".{remark}"


def _copy(array: Array) -> Array:
    if isinstance(array, np.ndarray | np.generic):
        return np.array(array)
    return namespace(array).asarray(array, copy=True)


def _is_big_batch(matrices: Array) -> bool:
    return math.prod(matrices.shape) > max(COPIED_UP_TO, math.prod(matrices.shape[-2:]))


def _sample(array: Array) -> Array:
    """Returns a copy of numbers that are spread evenly over an array."""
    xp = namespace(array)
    count = math.prod(array.shape)
    positions = np.arange(_SAMPLE) * 2654435761 % count  # A large prime keeps clear of any period.
    if isinstance(array, np.ndarray):
        return array[np.unravel_index(positions, array.shape)]
    return xp.take(xp.reshape(array, (count,)), xp.asarray(positions, device=device_of(array)))
