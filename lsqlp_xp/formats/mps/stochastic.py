"""Reads the three files of a two-stage stochastic program in SMPS.

The *core* is an MPS file that ends in .cor, .core or .mps. The *time* file, .tim or .time, says
where the second stage begins, in the implicit or the explicit form. The *stochastic* file, .sto,
.stoc or .stoch, gives the distributions of the random numbers. Each file may be compressed.

- An INDEP section gives a parameter for each number. It may be DISCRETE, UNIFORM with the two ends,
  or NORMAL with the mean and the variance.
- A BLOCKS section gives a parameter with many draws for each block. An outcome keeps the first
  outcome's values for what it does not list.
- A SCENARIOS section gives one such parameter. A scenario keeps its parent's values for what it
  does not list.

Right sides, costs, coefficients and the bounds UP, LO and FX may be random. Their values replace
the core's, unless a discrete section says ADD or MULTIPLY. The right side is called as in the core,
or RHS, RHS1 or RIGHT in any case. Both limits of a row with a range follow it, and the parameter's
value is then its change. Probabilities must add up to one within 0.1%.

The names of the problem, and those of the periods in the stochastic file, are not used. More than
two stages, other distributions, and a random number in a row of the first stage are refused.
"""

import glob
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...models.model import matrix_of
from ...models.problems import LinearProgram
from ...text.errors import FormatError
from ...text.phrases import counted, listing
from ...text.suggestions import did_you_mean
from ..text import COMPRESSED_SUFFIXES, file_error, lines
from .contents import IGNORED, OBJECTIVE, Contents
from .reader import fixed_fields, number_in, read_contents

SUFFIXES = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stochastic": (".sto", ".stoc", ".stoch"),
}
_BOUNDS = {"UP": ("upper",), "LO": ("lower",), "FX": ("lower", "upper")}
_USUAL_RIGHT_SIDES = ("RHS", "RHS1", "RIGHT")


class Entry(NamedTuple):
    """A random number. `block` is "A", "b", "c", "offset", or a type of bound such as "UP"."""

    block: str
    row: str | None
    column: str | None

    @property
    def arrays(self) -> tuple[str, ...]:
        return _BOUNDS.get(self.block, (self.block,))

    def __str__(self) -> str:
        if self.block in ("A", "b"):
            return f"{self.column} in {self.row}" if self.column else str(self.row)
        return f"{'cost' if self.block == 'c' else self.block} of {self.column or 'the objective'}"


@dataclass
class Block:
    """Some random numbers that are drawn together, and independently of all others.

    A DISCRETE block has its `outcomes`, each with a label and a probability. An entry that an
    outcome lacks keeps the core's value. A UNIFORM or NORMAL block has one outcome of one entry,
    and the second number of its line stands in place of the probability.
    """

    name: str
    line: int
    family: str
    outcomes: list[dict[Entry, float]] = field(default_factory=list)
    indices: dict[str, int] = field(default_factory=dict)  # This maps a label to its outcome.
    probabilities: list[float] = field(default_factory=list)

    def add(self, outcome: dict[Entry, float], probability: float, label: str = "") -> None:
        self.indices[label or f"outcome {len(self.outcomes) + 1}"] = len(self.outcomes)
        self.outcomes.append(outcome)
        self.probabilities.append(probability)


class _Line(NamedTuple):
    """A line that is no comment. A header begins in the first column."""

    path: Path
    number: int
    text: bytes
    words: list[str]
    is_header: bool

    def error(self, problem: str) -> FormatError:
        return file_error(self.path, self.number, problem, self.text)

    def value(self, word: str) -> float:
        if not math.isfinite(value := number_in(word.encode())):
            raise self.error(f"{word[:40]!r} is not a finite number")
        return value


def _lines(path: Path, sections: tuple[str, ...], *, fixed: bool) -> Iterator[_Line]:
    """Yields the lines up to ENDATA, but not the one that names the problem.

    With `fixed`, the fields are found by their positions, so that a name may hold a blank.
    """
    is_first = True
    for number, text in enumerate(lines(path), 1):
        words = text.decode().split()
        if not words or text.startswith(b"*"):
            continue
        first, is_indented = words[0].upper(), text[:1].isspace()
        if first == "ENDATA" and len(words) == 1:
            return
        if first in sections and not is_indented:
            yield _Line(path, number, text, [word.upper() for word in words], True)
        elif not (is_first and first in ("TIME", "STOCH", "NAME")):
            fields = [part.decode() for part in fixed_fields(text)] if fixed else words
            yield _Line(path, number, text, fields or words, False)
        is_first = False
    raise file_error(path, 0, "the file ends before ENDATA; it may have been cut short")


def _stem_and_suffix(path: Path) -> tuple[str, str]:
    plain = path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path
    return plain.stem, plain.suffix.lower()


def files_beside(path: Path, kind: str) -> list[Path]:
    """Returns the files of one kind in `SUFFIXES` that have the name of this one, and may be it."""
    stem, suffix = _stem_and_suffix(path)
    if suffix in SUFFIXES[kind]:
        return [path]
    wanted = [(stem, other) for other in SUFFIXES[kind]]
    alike = path.parent.glob(f"{glob.escape(stem)}.*")
    return sorted(f for f in alike if _stem_and_suffix(f) in wanted and f.is_file())


def _one_file(path: Path, kind: str) -> Path:
    files = files_beside(path, kind)
    if len(files) > 1:
        names = listing([file.name for file in files])
        raise file_error(path, 0, f"{names} could each be its {kind} file; keep only one there")
    if not files:
        name = _stem_and_suffix(path)[0] + SUFFIXES[kind][0]
        raise FileNotFoundError(f"{path}: SMPS needs the {kind} file {name} in the same folder")
    return files[0]


class SmpsFiles:
    """What the three files state, given any one of them.

    Attributes
    ----------
    model : LinearProgram
    contents : Contents
        These are the core as a model, and as its file states it.
    first_rows, first_columns : set and list of str
        The names of those that belong to the first stage.
    path, blocks : Path, and list of Block
        The stochastic file, and its distributions.
    """

    model: LinearProgram
    contents: Contents

    def __init__(self, path: Path) -> None:
        core, time, self.path = (_one_file(path, kind) for kind in SUFFIXES)
        self.contents, self.model = read_contents(core)
        self._rows = {name.decode(): i for name, i in self.contents.rows.items()}
        self._columns = {name.decode(): j for name, j in self.contents.columns.items()}
        self._has_blanks = any(" " in name for name in (*self._rows, *self._columns))
        self._matrix = matrix_of(self.model)
        self.first_rows, self.first_columns = self._first_stage(time)
        self._owners: dict[Entry, Block] = {}
        self.blocks = self._blocks()

    def _index(self, line: _Line, kind: str, name: str) -> int:
        known = self._rows if kind == "row" else self._columns
        if name not in known:
            raise line.error(f"the core has no {kind} {name[:80]!r}{did_you_mean(name, known)}")
        return known[name]

    def _first_stage(self, path: Path) -> tuple[set[str], list[str]]:
        """Reads the time file, and returns the names of the first stage's rows and columns."""
        periods: list[_Line] = []
        listed: dict[str, list[_Line]] = {"PERIODS": periods, "ROWS": [], "COLUMNS": []}
        section = None
        for line in _lines(path, tuple(listed), fixed=self._has_blanks):
            if line.is_header:
                section = listed[line.words[0]]
            elif section is None:
                raise line.error("expected the section PERIODS")
            else:
                section.append(line)
        is_explicit = bool(listed["COLUMNS"])
        for line in periods:
            if len(line.words) != (1 if is_explicit else 3):
                raise line.error("expected a period's first column, its first row and its name")
        names = [line.words[-1] for line in periods]
        if len(names) != 2:
            stages = counted(len(names), "stage") + f" ({listing(names)})" * bool(names)
            problem = f"this problem has {stages}, and only problems of two stages are supported"
            cure = "; to let all later stages know all the data, merge them into the second"
            raise file_error(path, 0, problem + cure * (len(names) > 2))
        if is_explicit:
            first: dict[str, list[str]] = {"row": [], "column": []}
            for kind, chosen in first.items():
                for line in listed[f"{kind.upper()}S"]:
                    if len(line.words) != 2 or line.words[1] not in names:
                        raise line.error(f"expected a {kind}'s name and one of the periods")
                    if self._index(line, kind, line.words[0]) >= 0 and line.words[1] == names[0]:
                        chosen.append(line.words[0])
            if not first["column"]:
                raise file_error(path, 0, "the first stage has no columns")
            return set(first["row"]), first["column"]
        rows = [self._index(line, "row", line.words[1]) for line in periods]
        columns = [self._index(line, "column", line.words[0]) for line in periods]
        if columns[0] != 0 or columns[1] == 0 or rows[0] > 0:
            raise periods[0].error(
                "the first period must begin at the core's first column and first row, and the "
                "second at a later column"
            )
        return set(self.model.row_names[: max(rows[1], 0)]), self.model.column_names[: columns[1]]

    def in_core(self, entry: Entry) -> float:
        """Returns the value that the core file gives an entry."""
        i, j = self._rows.get(entry.row or "", OBJECTIVE), self._columns.get(entry.column or "", 0)
        if entry.block in ("b", "offset"):
            return self.contents.sides["RHS"].get(i, 0.0)
        if entry.block == "A":
            return float(self._matrix.at(np.array([i * self.model.shape[1] + j]))[0])
        in_model = float(getattr(self.model, entry.arrays[0])[j])
        return self.contents.sign_in_model(entry.block) * in_model

    def has_range(self, entry: Entry) -> bool:
        """Returns whether the entry is the right side of a row that is under RANGES."""
        return entry.block == "b" and self._rows[str(entry.row)] in self.contents.sides["RANGES"]

    def _entries(self, line: _Line, words: list[str]) -> Iterator[tuple[Entry, str]]:
        """Yields each entry that some words of a line name, with the word for its value."""
        if self._is_bound(words) and len(words) == 4:
            self._index(line, "column", words[2])
            yield Entry(words[0].upper(), None, words[2]), words[3]
            return
        if len(words) not in (3, 5):
            raise line.error("expected a column or the right side, then a row and a number")
        name = words[0]
        own = self.contents.set_names.get("RHS", b"").decode()
        is_side = name not in self._columns and name.upper() in (own.upper(), *_USUAL_RIGHT_SIDES)
        if name == own and not is_side:
            raise line.error(f"{name!r} is both a column and the right side; rename one")
        if not is_side:
            self._index(line, "column", name)
        for row, value in zip(words[1::2], words[2::2], strict=True):
            if (i := self._index(line, "row", row)) == IGNORED:
                raise line.error(f"{row!r} is a further N row, which is left out; remove the line")
            if i == OBJECTIVE:
                yield Entry("offset", None, None) if is_side else Entry("c", None, name), value
            else:
                yield Entry("b", row, None) if is_side else Entry("A", row, name), value

    def _is_bound(self, words: list[str]) -> bool:
        return len(words) > 3 and words[0].upper() in _BOUNDS and words[1] not in self._rows

    def _blocks(self) -> list[Block]:
        """Reads the stochastic file."""
        blocks: dict[Entry | tuple[str, str], Block] = {}
        section = family = operation = ""
        block: Block | None = None
        stated: set[Entry] = set()  # The current outcome has given these entries their values.
        for line in _lines(self.path, ("INDEP", "BLOCKS", "SCENARIOS"), fixed=self._has_blanks):
            words = line.words
            if line.is_header:
                section, family, operation = _section(line)
                block = None
                continue
            if not section or (len(words) <= 2 and not line.text[:1].isspace()):
                raise line.error("expected one of the sections INDEP, BLOCKS and SCENARIOS")
            if section == "INDEP":
                length = 4 if self._is_bound(words) else 3
                if not length < len(words) <= length + 2:
                    raise line.error("expected a column, a row, a value and a probability")
                words = words[:length]
                ((entry, _),) = self._entries(line, words)
                block = blocks.setdefault(entry, Block(str(entry), line.number, family))
                if block.outcomes and {family, block.family} != {"DISCRETE"}:
                    raise line.error(f"{entry} has a distribution already, on line {block.line}")
                block.add({}, line.value(line.words[-1]))
                stated = set()
            elif words[0].upper() == ("BL" if section == "BLOCKS" else "SC") and not (
                words[0] in self._columns and len(words) > 1 and words[1] in self._rows
            ):
                block, stated = _begin_outcome(line, section, blocks), set()
                continue
            if block is None:
                raise line.error("expected a line that begins with BL or SC, with a probability")
            for entry, word in self._entries(line, words):
                if (owner := self._owners.setdefault(entry, block)) is not block:
                    raise line.error(f"{entry} has a distribution already, on line {owner.line}")
                if entry in stated:
                    raise line.error(f"this outcome gives {entry} a value twice")
                stated.add(entry)
                value = line.value(word)
                if operation != "REPLACE":
                    given = self.in_core(entry)
                    value = given + value if operation == "ADD" else given * value
                block.outcomes[-1][entry] = value
        if not self._owners:
            raise file_error(self.path, 0, "the file makes no number random")
        return list(blocks.values())


def _section(line: _Line) -> tuple[str, str, str]:
    """Returns a header's section, its family of distributions, and what its values do."""
    section, *rest = line.words
    operation = rest.pop() if rest and rest[-1] in ("REPLACE", "ADD", "MULTIPLY") else "REPLACE"
    family = " ".join(rest) or "DISCRETE"
    is_plain = section == "INDEP" and operation == "REPLACE"
    if family != "DISCRETE" and not (is_plain and family in ("UNIFORM", "NORMAL")):
        raise line.error(
            "this kind of distribution is not supported; use DISCRETE outcomes, or INDEP UNIFORM "
            "or INDEP NORMAL with values that replace the core's"
        )
    return section, family, operation


def _begin_outcome(
    line: _Line, section: str, blocks: dict[Entry | tuple[str, str], Block]
) -> Block:
    """Adds the outcome that a line of BL or SC begins, and returns its block.

    A block's outcome starts from the block's first one, and a scenario from its parent.
    """
    words = line.words
    if section == "BLOCKS":
        if len(words) not in (3, 4):
            raise line.error("expected BL, the block's name, its period and a probability")
        block = blocks.setdefault((section, words[1]), Block(words[1], line.number, "DISCRETE"))
        block.add(dict(block.outcomes[0]) if block.outcomes else {}, line.value(words[-1]))
        return block
    if len(words) not in (4, 5):
        raise line.error("expected SC, the scenario's name, its parent, a probability and a period")
    block = blocks.setdefault((section, ""), Block("scenario", line.number, "DISCRETE"))
    name, parent = (word.strip("'") for word in words[1:3])
    if name in block.indices:
        raise line.error(f"an earlier scenario is named {name!r} too")
    if parent not in block.indices and parent.upper() != "ROOT":
        raise line.error(f"the parent {parent!r} is neither ROOT nor an earlier scenario")
    inherited = block.outcomes[block.indices[parent]] if parent in block.indices else {}
    block.add(dict(inherited), line.value(words[3]), name)
    return block
