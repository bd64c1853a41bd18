"""The bounds and the integer variables of an LP file."""

import itertools
import math

import numpy as np

from ..text import fault
from .lexicon import COMPARISONS, Label
from .parser import REVERSED, Parser
from .sums import is_name

_ONE_VARIABLE = "<=, >=, = or free, since a bound has one variable and no coefficient"


class BoundReader:
    def __init__(self, parser: Parser) -> None:
        self.parser = parser
        self.words = parser.words
        self.sums = parser.sums
        self.draft = parser.draft
        self.given = {">=": set[int](), "<=": set[int]()}  # the columns that have such a bound
        self.binaries = set[int]()
        self.negative_lines: dict[int, int] = {}  # of the upper bounds below zero

    def read(self) -> None:
        """One bound, or a run of them."""
        if not self.run():
            self.bound()

    def run(self) -> bool:
        runs = self.parser.runs()
        found = runs and runs.bounds(self.words.number)
        if not found:
            return False
        names = found.variables
        known = list(map(self.sums.columns.get, names, itertools.repeat(-1)))
        if len(set(names)) < len(names) or any(
            own.intersection(known) for own in self.given.values()
        ):
            self.parser.give_up_runs()  # a second bound needs a closer look
            return False
        for k, column in enumerate(known):
            if column < 0 or column in self.parser.on_the_right:
                self.words.number = int(found.lines[k])
                known[k] = self.parser.listed_column(names[k])
        self.sums.in_runs.update(known)
        for side, bounds, values in (
            (">=", self.draft.lower, found.lower),
            ("<=", self.draft.upper, found.upper),
        ):
            is_given = ~np.isnan(values)
            columns = np.array(known)[is_given].tolist()
            self.given[side].update(columns)
            for j, value in zip(columns, values[is_given].tolist(), strict=True):
                bounds[j] = value
        for k in np.flatnonzero(found.upper < 0).tolist():
            self.negative_lines[known[k]] = int(found.lines[k])
        self.words.go_to(found.next_line)
        return True

    def bound(self) -> None:
        words = self.words
        words.at += type(words.peek()) is Label
        line = words.number
        limits = []
        if not is_name(words.peek()):
            value = self.parser.number()
            limits.append((REVERSED[self.parser.comparison(_ONE_VARIABLE)], value))
        columns = [self.parser.listed_column(name) for name in self.parser.names()]
        following = words.line[words.at]
        if not limits and str(following).lower() == "free":
            words.at += 1
            for j in columns:
                self.free(j)
        elif not limits or following in COMPARISONS:
            limits.append((self.parser.comparison(_ONE_VARIABLE), self.parser.number()))
        if len(limits) == 2 and {limits[0][0], limits[1][0]} != {"<=", ">="}:
            raise words.error("a variable with two bounds needs <= twice, or >= twice")
        for relation, value in limits:
            for j in columns:
                self.set_bound(j, relation, value)
                if relation == "<=" and value < 0:
                    self.negative_lines[j] = line

    def set_bound(self, j: int, relation: str, value: float) -> None:
        for side, bounds in ((">=", self.draft.lower), ("<=", self.draft.upper)):
            if relation in (side, "="):
                if j in self.given[side] and math.isfinite(bounds[j]) and bounds[j] != value:
                    raise self.words.error(
                        f"{self.draft.column_names[j]!r} has another such bound already, and "
                        "solvers differ on which counts. Give each bound once"
                    )
                self.given[side].add(j)
                bounds[j] = value

    def free(self, j: int) -> None:
        draft = self.draft
        name = draft.column_names[j]
        has_lower = j in self.given[">="] and draft.lower[j] > -math.inf
        # CBC writes an upper bound and then Free for a variable with no lower bound.
        if has_lower or (draft.upper[j] < math.inf and self.parser.writer != "CBC"):
            raise self.words.error(
                f"{name!r} has a bound and is then free, which some programs take to lift the "
                f"bound and some do not. Remove one, or write -inf <= {name} <= its upper bound"
            )
        self.given[">="].add(j)
        draft.lower[j] = -math.inf

    def integer(self) -> int:
        words = self.words
        name = words.peek()
        if not is_name(name):
            raise self.sums.unexpected("the name of a variable")
        words.at += 1 + (words.line[words.at + 1] == ",")
        column = self.parser.listed_column(name)
        self.draft.integers.add(column)
        return column

    def binary(self) -> None:
        self.binaries.add(self.integer())

    def finish(self) -> None:
        draft = self.draft
        for j in self.binaries:
            draft.lower[j] = max(draft.lower[j], 0.0)
            draft.upper[j] = min(draft.upper[j], 1.0)
        for j in sorted(self.given["<="] - self.given[">="]):
            if self.parser.writer == "OR-Tools" and j not in self.binaries:  # it writes 0 <= x
                draft.lower[j] = -math.inf
            elif draft.upper[j] < 0:
                name = draft.column_names[j]
                raise fault(
                    self.parser.path,
                    self.negative_lines[j],
                    f"{name!r} has a negative upper bound and no lower one, which some solvers "
                    f"take for 0 and some for none. Write -inf <= {name}, or its lower bound",
                )
