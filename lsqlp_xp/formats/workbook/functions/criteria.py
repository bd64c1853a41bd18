"""The criteria of SUMIF and its kin: a value, or a text such as ">5" or "north*"."""

import fnmatch
import functools
import re
from collections.abc import Callable

import numpy as np

from ..coercion import only, readings
from ..values import (
    ORDERS,
    Criterion,
    Deferred,
    Failure,
    SpelledCriterion,
    Value,
    fixed,
    grid_of,
    rank,
    settled,
    unclear,
)
from .declaration import Context

DIFFERENT_SIZES = "its ranges differ in size"
_CONDITION = re.compile(r"(<=|>=|<>|[<>=])?(.*)", re.DOTALL)
_NUMBER, _TEXT = 0, 1  # the kinds that `rank` gives


def pattern(text: str) -> Callable[[str], object]:
    """A test of a text in lower case, with Excel's wildcards."""
    pieces = re.findall(r"~[*?~]|.", text.casefold(), re.DOTALL)
    glob = "".join(f"[{own[-1]}]" if own[1:] or own == "[" else own for own in pieces)
    return re.compile(fnmatch.translate(glob)).match


class _Test:
    """Says whether a cell's value meets a criterion."""

    def __init__(self, criterion: Value) -> None:
        self.sign = ""
        self.unclear_text = ""  # It is set if the criterion is a number in some regions only.
        wanted: Value
        if isinstance(criterion, Criterion):
            self.sign, wanted = criterion.sign, criterion.number
        elif isinstance(wanted := fixed(criterion), str):
            self.sign, rest = _CONDITION.findall(wanted)[0]
            wanted = float(rest) if isinstance(wanted, SpelledCriterion) else self._operand(rest)
        self.is_order = self.sign not in ("", "=", "<>")
        self.kind, self.key = rank(0.0 if wanted is None else wanted)
        self.fits = pattern(self.key) if self.kind == _TEXT else None

    def _operand(self, text: str) -> float | bool | str:
        found = readings(text)
        if (number := only(found)) is not None:
            return number
        # Nobody orders numbers by a text, so ">5 kr" is a number in a spelling that is not known.
        if found or (self.sign not in ("", "=", "<>") and any(map(str.isdigit, text))):
            self.unclear_text = text
        return {"TRUE": True, "FALSE": False}.get(text.upper(), text)

    def __call__(self, value: Value) -> bool:
        if isinstance(value, Failure):
            return self.sign == "<>"
        if value is None:
            is_equal = self.kind == _TEXT and not self.key
            return not self.is_order and is_equal != (self.sign == "<>")
        value = fixed(value)
        if self.sign == "<>" and self.key == "":  # This is met by any cell that is not blank.
            return True
        kind, key = rank(value)
        if self.unclear_text and (
            kind == _NUMBER or (self.is_order and readings(self.unclear_text))
        ):
            raise unclear(self.unclear_text)
        if self.is_order:
            return kind == self.kind and ORDERS[self.sign](key, self.key)
        if isinstance(value, str):
            is_equal = self._equals_text(value)
        else:
            is_equal = kind == self.kind and key == self.key
        return is_equal != (self.sign == "<>")

    def _equals_text(self, text: str) -> bool:
        if self.fits:
            return bool(self.fits(text.casefold()))
        found = readings(text) if self.kind == _NUMBER else frozenset()
        is_equal = any(rank(own)[1] == self.key for own in found)
        if is_equal and only(found) is None:
            raise unclear(text)
        return is_equal


def matches(context: Context, pairs: tuple[Value, ...]) -> np.ndarray:
    """Returns whether each place meets all the criteria. `pairs` alternates ranges and criteria.

    An entry is True, False, or a `Deferred` value where that depends on the varied cells.
    """
    ranges = [settled(own) for own in pairs[::2]]
    for broken in ranges:
        if isinstance(broken, Failure):
            raise broken
    grids = context.each(functools.partial(context.grid, own) for own in ranges)
    found: list[Value] = [True] * grids[0].size
    for grid, criterion in zip(grids, pairs[1::2], strict=True):
        if grid.shape != grids[0].shape:
            raise Failure("#VALUE!", DIFFERENT_SIZES)
        test = _Test(criterion)

        def also(so_far: Value, value: Value, test: _Test = test) -> bool:
            return so_far is True and test(value)

        for k, value in enumerate(grid.flat):
            if isinstance(found[k], Deferred):
                found[k] = context.apply(also, found[k], value)
            elif found[k]:
                found[k] = context.apply(test, value)
    return grid_of(found, grids[0].shape)
