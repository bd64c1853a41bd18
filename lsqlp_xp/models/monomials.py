"""Tracks which monomials in some inputs an expression can hold, without its coefficients.

A workbook's formulas and a modelling tool's expressions are walked with these rules, to prove that
a model's numbers are polynomials in its inputs. None stands for an expression that is no
polynomial, or that has too many terms to be worth treating as one.
"""

from collections.abc import Iterable

# A monomial is the sorted tuple of its inputs' indices: (0, 0, 2) is x0 * x0 * x2, and () is 1.
Monomials = frozenset[tuple[int, ...]]

CONSTANT: Monomials = frozenset({()})
HIGHEST_DEGREE = 6  # Above this degree, fitting the coefficients loses too many digits.
# An expression with more monomials than this is not treated as a polynomial.
MOST_MONOMIALS = 2000


def of_input(index: int) -> Monomials:
    """Returns the monomials of the expression that is just this input."""
    return frozenset({(index,)})


def of_sum(terms: Iterable[Monomials | None]) -> Monomials | None:
    """Returns the monomials that a sum or a difference of these expressions can hold."""
    union: set[tuple[int, ...]] = set()
    for term in terms:
        if term is None:
            return None
        union |= term
    return frozenset(union or CONSTANT) if len(union) <= MOST_MONOMIALS else None


def of_product(factors: Iterable[Monomials | None]) -> Monomials | None:
    """Returns the monomials that a product of these expressions can hold."""
    product = CONSTANT
    for factor in factors:
        if factor is None or len(product) * len(factor) > 16 * MOST_MONOMIALS:
            return None
        product = frozenset(tuple(sorted(left + right)) for left in product for right in factor)
        if len(product) > MOST_MONOMIALS or max(map(len, product)) > HIGHEST_DEGREE:
            return None
    return product


def of_power(base: Monomials | None, exponent: float) -> Monomials | None:
    """Returns the monomials that an expression can hold when raised to a constant power."""
    if base == CONSTANT:
        return CONSTANT
    if not (0 <= exponent <= HIGHEST_DEGREE and exponent == int(exponent)) or base is None:
        return None
    return of_product([base] * int(exponent))


def of_function(arguments: Iterable[Monomials | None]) -> Monomials | None:
    """Returns the monomials of any other function, which is a polynomial only of constants."""
    return CONSTANT if all(argument == CONSTANT for argument in arguments) else None
