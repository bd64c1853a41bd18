"""Lists every method, and chooses one from a model and a caller's options."""

from dataclasses import fields, is_dataclass

from ...models.arrays import choice, real_number
from ...models.model import Model
from ...models.problems import has_integers, refuse_integers
from .active_set import ActiveSet, Ridge
from .branch_and_cut import USUAL_GAP, BranchAndCut
from .least_squares import ByLeastSquares
from .method import Method
from .minimax import MinimaxDual
from .simplex import Simplex

# The order matters: the first method that fits the model, the name and the options is chosen.
METHODS: list[type[Method]] = [Simplex, ByLeastSquares, ActiveSet, Ridge, MinimaxDual]


def model_kinds() -> dict[str, type[Model]]:
    """Returns the classes of model that some method solves, by name."""
    return {method.solves.__name__: method.solves for method in METHODS}


def choose_method(
    model: object,
    name: str | None = None,
    epsilon: float | None = None,
    objective_bound: float | None = None,
    gap: float | None = None,
) -> Method:
    """Returns the method for a model, with its options checked and set.

    A `name` that belongs to a method for another kind of model is ignored. Anything that is not a
    model is refused with a TypeError.
    """
    if gap is not None and not 0 <= real_number("gap", gap) < 1:
        raise ValueError(f"gap is a share of the objective below 1, such as 0.01, not {gap!r}")
    if has_integers(model):
        if name is not None:
            choice("method", name, tuple(method.name for method in METHODS if method.name))
        if epsilon is not None or objective_bound is not None or name not in (None, Simplex.name):
            refuse_integers(model, "the least-squares method, with epsilon or objective_bound,")
        return BranchAndCut(USUAL_GAP if gap is None else float(gap))
    if name is None and epsilon is None and objective_bound is None:
        for method in METHODS:
            if isinstance(model, method.solves):
                return method()
    candidates = [method for method in METHODS if isinstance(model, method.solves)]
    if not candidates:
        *others, last = model_kinds()
        raise TypeError(
            f"model must be a {', '.join(others)} or {last}, such as lsqlp_xp.read "
            f"returns, not {type(model).__name__}"
        )
    if name is not None:
        choice("method", name, tuple(method.name for method in METHODS if method.name))
        candidates = [method for method in candidates if method.name == name] or candidates
    options = {}
    if objective_bound is not None:
        options["objective_bound"] = real_number("objective_bound", objective_bound)
    if epsilon is not None:
        options["epsilon"] = real_number("epsilon", epsilon, positive=True)
    for option in options:
        taking = [method for method in candidates if _takes(method, option)]
        if not taking:
            raise ValueError(candidates[0].refusal(option))
        candidates = taking
    return candidates[0](**options)


def _takes(method: type[Method], option: str) -> bool:
    return is_dataclass(method) and any(field.name == option for field in fields(method))
