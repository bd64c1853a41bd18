"""Turns the answers of a method into the public `Solution`."""

from ..models.model import Model
from ..models.solution import Solution
from .base.instances import Answers


def as_solution(answers: Answers, model: Model) -> Solution:
    """Returns the answers as a public `Solution`, which takes its names from `model`."""
    return Solution(**answers.public(), _model=model)
