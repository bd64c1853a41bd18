"""Finds the monomials in some entries of Parameters that a CVXPY problem's numbers can hold.

An expression is followed entry by entry, so the product of a vector of prices and a vector of
quantities has one monomial for each pair, and not one for every price with every quantity.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..models.monomials import CONSTANT, HIGHEST_DEGREE, MOST_MONOMIALS, Monomials, of_sum

if TYPE_CHECKING:
    from cvxpy import Expression, Problem

# A pattern maps each monomial to an array of an expression's shape, which is positive in the
# entries that can hold that monomial and zero in the others. A Variable counts as the constant 1.
# An array may be one of SciPy's sparse ones.
Pattern = dict[tuple[int, ...], np.ndarray]

# CVXPY's atoms with these names only move and add up the entries of their arguments.
_LINEAR = (
    {"AddExpression", "NegExpression", "Sum", "cumsum", "Trace", "index", "special_index"}
    | {"broadcast_to", "Promote", "reshape", "transpose", "Concatenate", "Hstack", "Vstack"}
    | {"diag_mat", "diag_vec", "upper_tri", "conj", "real"}
)
# These atoms add up products of an entry of one argument and an entry of the other.
_BILINEAR = {"conv", "convolve", "kron", "MulExpression", "multiply"}
# CVXPY replaces these atoms by new variables, and by rows that are linear in their arguments.
_PIECEWISE = {"abs", "max", "maximum", "min", "minimum", "norm1", "norm_inf", "sum_largest"}
# It does the same with these, but passes an argument straight through along an axis of length 1.
_CUMULATIVE = {"cummax", "cumsum"}
# A product with more pairs of monomials than this is not treated as a polynomial.
_MOST_PAIRS = 100_000


class _NotPolynomial(Exception):
    """Says that some number may be no polynomial, or is one with too many terms."""


def monomials_of(problem: "Problem", inputs: Iterable[tuple[int, int]]) -> Monomials | None:
    """Returns the monomials of the problem's linear program, or None if they cannot be proved.

    Each input is a Parameter's id, and a place in that Parameter in column-major order.
    """
    import cvxpy

    places: dict[int, dict[int, int]] = {}
    for k, (parameter, place) in enumerate(inputs):
        places.setdefault(parameter, {})[place] = k
    collector = _MonomialCollector(places)
    try:
        collector.add(problem.objective.expr)
        for row in problem.constraints:
            for side in row.args:
                collector.add(side)
        for variable in problem.variables():
            # A sign, or being boolean, clips a bound, and a clipped bound is no polynomial.
            is_boolean = variable.attributes["boolean"]
            clips = variable.is_nonneg() or is_boolean, variable.is_nonpos() or is_boolean
            for bound, is_clipped in zip(variable.attributes["bounds"] or (), clips, strict=False):
                if isinstance(bound, cvxpy.Expression) and collector.add(bound) and is_clipped:
                    return None
    except _NotPolynomial:
        return None
    return of_sum([frozenset(collector.monomials)])


class _MonomialCollector:
    """Walks expressions, and gathers in `monomials` all those that can enter the model.

    `places` maps a Parameter's id, and then a place in it, to the number of an input.
    """

    def __init__(self, places: Mapping[int, Mapping[int, int]]) -> None:
        self.monomials = set(CONSTANT)
        self._places = places
        self._patterns: dict[int, Pattern] = {}

    def add(self, expression: "Expression") -> bool:
        """Adds the monomials of an expression, and returns whether any of them has an input."""
        if not self._may_move(expression):
            return False
        pattern = self._pattern(expression)
        self.monomials |= pattern.keys()
        return any(pattern)

    def _may_move(self, node: "Expression") -> bool:
        """Returns whether the node uses a Parameter of which some entry is an input."""
        return any(parameter.id in self._places for parameter in node.parameters())

    def _pattern(self, node: "Expression") -> Pattern:
        """Returns the node's pattern as zeros and ones. It is worked out once for each node."""
        if id(node) not in self._patterns:
            arrays = self._new_pattern(node)
            self._patterns[id(node)] = {
                monomial: (array != 0) * 1.0
                for monomial, array in arrays.items()
                if not monomial or (array != 0).sum()
            }
        return self._patterns[id(node)]

    def _new_pattern(self, node: "Expression") -> Pattern:
        import cvxpy
        from scipy.sparse import csr_array, issparse

        if not (node.variables() or self._may_move(node)):
            value = node.value
            return {(): csr_array(value) if issparse(value) else np.asarray(value)}
        everywhere: Pattern = {(): np.ones(node.shape)}
        if isinstance(node, cvxpy.Variable) or not self._may_move(node):
            return everywhere
        if isinstance(node, cvxpy.Parameter):
            entries = np.arange(node.size).reshape(node.shape, order="F")
            places = self._places[node.id]
            pattern: Pattern = {(k,): np.asarray(entries == place) for place, k in places.items()}
            return pattern | {(): np.isin(entries, list(places), invert=True)}

        kind = type(node).__name__ if type(node).__module__.startswith("cvxpy.") else ""
        parts = [self._pattern(argument) for argument in node.args]
        if node.variables() and kind in _PIECEWISE | _CUMULATIVE:
            self.monomials.update(*parts)  # The arguments get rows of their own.
            may_pass = kind in _CUMULATIVE and min(node.shape, default=1) == 1
            return dict.fromkeys([(), *parts[0]], everywhere[()]) if may_pass else everywhere
        if kind in _LINEAR:
            padded = [(part, part[()] * 0.0) for part in parts]
            return {
                monomial: _applied(node, [part.get(monomial, zero) for part, zero in padded])
                for monomial in set().union(*parts)
            }
        if kind in _BILINEAR:
            return _product(node, *parts)
        if kind == "DivExpression" and not any(parts[1]):
            return _product(None, parts[0], everywhere)
        hidden = [item for item in node.get_data() or () if isinstance(item, cvxpy.Expression)]
        if any(self._may_move(item) and any(self._pattern(item)) for item in hidden):
            raise _NotPolynomial
        if not any(map(any, parts)):
            return everywhere
        if kind in ("Power", "PowerApprox") and float(node.p.value) in range(HIGHEST_DEGREE + 1):
            power = everywhere
            for _ in range(int(node.p.value)):
                power = _product(None, power, parts[0])
            return power
        raise _NotPolynomial


def _applied(atom: "Expression", arrays: list[np.ndarray]) -> np.ndarray:
    """Returns the absolute value of the atom for these values of its arguments."""
    value = atom.numeric(arrays)
    return abs(value) if hasattr(value, "nnz") else np.abs(value).reshape(atom.shape)


def _product(atom: "Expression | None", left: Pattern, right: Pattern) -> Pattern:
    """Returns the pattern of a bilinear atom or, for None, of an entrywise product."""
    if len(left) * len(right) > _MOST_PAIRS:
        raise _NotPolynomial
    product: Pattern = {}
    for first, a in left.items():
        for second, b in right.items():
            monomial = tuple(sorted(first + second))
            array = a * b if atom is None else _applied(atom, [a, b])
            if not monomial or array.sum():
                product[monomial] = product[monomial] + array if monomial in product else array
                if len(monomial) > HIGHEST_DEGREE or len(product) > MOST_MONOMIALS:
                    raise _NotPolynomial
    return product
