"""Defines `polynomial`, with which a user declares a builder a polynomial in its arguments."""

import functools
from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Built = TypeVar("Built")


class DeclaredPolynomial(Generic[Arguments, Built]):
    """A builder that carries the declaration. It is called as the builder itself is."""

    def __init__(self, build: Callable[Arguments, Built]) -> None:
        functools.update_wrapper(self, build, updated=())
        self._build = build

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Built:
        return self._build(*args, **kwargs)


def polynomial(build: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
    """Declares that every number of a builder's model is a polynomial in the builder's arguments.

    A plain builder is called for every distinct copy. A declared one is called some dozens of
    times to find the polynomials, of up to the third degree, and a study then runs at full speed.
    The declaration also lets `sweep` give an exact path, and `protect` prove a plan safe.

    Declare a builder only if it does no more with its arguments than to add and multiply them, and
    to divide them by constants. It is refused if a call shows otherwise, but some dozens of calls
    can miss an ``if`` that applies to a narrow band of values.

    The calls are at random points, at the most extreme copies and at their corners, and one
    polynomial must match them all to 5e-11. A declared builder is still called for every copy if it
    has products among more than 43 arguments, or third powers among more than 16. The distinct
    copies of such a builder, or of a plain one, may differ from the nominal model in 50 million
    numbers in all.

    Parameters
    ----------
    build : function
        The builder. `polynomial` may also be written above it, as a decorator.

    Returns
    -------
    function
        It builds the same models.
    """
    if not callable(build):
        raise TypeError(f"polynomial takes a builder function, not {build!r:.80}")
    return DeclaredPolynomial(build)
