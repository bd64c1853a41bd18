"""Turns the answers of a method into the public `Solution`, which can estimate its own error."""

from ..models.arrays import Array, Arrays
from ..models.limits import is_large
from ..models.matrix import SparseMatrix
from ..models.model import Model, arrays_of, matrix_of
from ..models.problems import LeastSquares, LinearProgram, Minimax
from ..models.solution import Solution
from .accuracy import forms
from .accuracy.estimator import Estimator
from .base.instances import Answers
from .methods.method import Method

_STEADIER = 'For a steadier x, use method="least-squares" with an epsilon.'
_LEAST_NORM = f'{forms.SEVERAL} Use method="least-squares" for the one of least norm.'


def as_solution(answers: Answers, model: Model, method: Method | None = None) -> Solution:
    """Returns the answers as a public `Solution`, which takes its names from `model`.

    The `method` says which problem they answer. A solution that is only a start does without it.
    """
    estimator = estimator_for(model, method) if method else None
    return Solution(**answers.public(), _model=model, _estimator=estimator)


def estimator_for(model: Model, method: Method) -> Estimator | None:
    """Returns the estimator for a method's answers, or None for a kind of model that has none."""
    options = {
        name: value if hasattr(value, "ndim") else float(value)
        for name in ("epsilon", "objective_bound")
        if (value := getattr(method, name, None)) is not None
    }
    if isinstance(model, LeastSquares):
        return estimator_of(model, forms.LEAST_SQUARES, **options)
    if isinstance(model, Minimax):
        return estimator_of(model, forms.MINIMAX)
    if not isinstance(model, LinearProgram) or method.takes_integers:
        return None
    if "epsilon" in options:
        return estimator_of(
            model, forms.regularised(model.maximize), offset=model.offset, **options
        )
    form = forms.linear_program(model.maximize)
    if not is_large(model.shape):  # A large program can take only the simplex.
        on_a_tie = form.on_a_tie if method.name == "least-squares" else _LEAST_NORM
        form = form._replace(advice=_STEADIER, on_a_tie=on_a_tie)
    return estimator_of(model, form)


def estimator_of(model: Model, form: forms.Form, **more: "Array | float") -> Estimator:
    """Returns the estimator that applies `form` to the model's arrays.

    `more` replaces some of those, or adds numbers of which each instance has one.
    """
    A = matrix_of(model)
    arrays: Arrays = arrays_of(model, A.values) | more
    axes = dict.fromkeys(more, 0) | model.kind.axes
    if isinstance(A, SparseMatrix):
        return Estimator.copying(form, arrays, axes | {"A": 1}, A)
    return Estimator.copying(form, arrays, axes, None)
