"""MPS, free and fixed.

A file is read as free MPS, in which blanks separate the fields. If that fails it is read by
column positions, which allows blanks inside names, and the error of whichever reading got
further is reported. No coefficient is dropped, and no unknown name is passed over. An entry that
solvers read differently is refused.
"""

import math
import re
from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..models.limits import LP_LIMIT, MOST_ENTRIES, MOST_LINES
from ..models.matrix import SparseMatrix
from ..models.model import as_argument
from ..models.problems import LinearProgram
from ..text.errors import FormatError
from .draft import as_limit
from .text import (
    BYTES_PER_ENTRY,
    MOST_IDLE_BYTES,
    fault,
    first_mistyped,
    lines,
    nearest,
    stem,
    warn,
)

# Lines that add no coefficient. A file with more is endless or not a model.
MOST_IDLE_LINES = 1_000_000
MOST_FREE_ROWS = 10_000
_OBJECTIVE = -1
_IGNORED = -2
_FIXED_FIELDS = ((1, 4), (4, 14), (14, 24), (24, 39), (39, 49), (49, 72))
_SENSES = {b"MIN": False, b"MINIMIZE": False, b"MINIMISE": False}
_SENSES |= {b"MAX": True, b"MAXIMIZE": True, b"MAXIMISE": True}
_NOT_LINEAR = {b"QUADOBJ", b"QMATRIX", b"QSECTION", b"QCMATRIX", b"CSECTION", b"SOS", b"INDICATORS"}
_WITH_VALUE = {b"UP", b"LO", b"FX", b"LI", b"UI"}
_WITHOUT_VALUE = {b"FR", b"MI", b"PL", b"BV"}
_WITH_SETS = {b"RHS", b"RANGES", b"BOUNDS"}
# PuLP 4 writes 5.000000000000e0 and 5.000000000000e-1, where PuLP 3 writes e+00 and e-01.
_PULP_EXPONENT = re.compile(rb"\d\.\d{12}e(?:(?P<four>\d+|-\d)|(?P<three>\+\d+|-0\d)|-\d+)(?!\S)")

Fields = list[bytes]


def read_mps(path: Path, has_sense: bool = False) -> LinearProgram:
    """`has_sense` says that the caller will set the sense, so the file's does not matter."""
    try:
        reader = _Reader(path, fixed=False).read()
    except FormatError as free_error:
        if not free_error.line:
            raise
        try:
            reader = _Reader(path, fixed=True).read()
        except FormatError as fixed_error:
            further = fixed_error.line > free_error.line or not fixed_error.line
            raise (fixed_error if further else free_error) from None
    model = reader.model()
    if reader.writer == "GLPK" and reader.maximize is None and not has_sense and np.any(model.c):
        raise fault(
            path,
            reader.writer_line,
            "GLPK wrote this file, and it leaves out whether the objective is minimised or "
            "maximised. Give --minimize or --maximize (in Python, maximize=)",
        )
    for message in reader.notes.values():
        warn(message)
    return model


class _Reader:
    def __init__(self, path: Path, *, fixed: bool) -> None:
        self.path = path
        self.fixed = fixed
        self.number = 0
        self.text = b""
        self.name = ""
        self.maximize: bool | None = None  # as the section OBJSENSE says
        self.writer = ""  # the program that the first comments name, and on which line
        self.writer_line = 0
        self.pulp_maximizes = False
        self.pulp_version = ""  # "three" or "four", or "unknown" while no exponent has shown it
        self.objective_name: bytes | None = None
        self.rows: dict[bytes, int] = {}
        self.kinds: list[bytes] = []
        self.columns: dict[bytes, int] = {}
        self.column = -1
        self.seen = set[int]()
        self.returning = False
        self.entries = array("i"), array("i"), array("d"), array("i")  # row, column, value, line
        self.useful = 0
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.sets: dict[str, bytes] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.upper_line: dict[int, int] = {}
        self.integer = False
        self.integers = set[int]()
        self.strays: dict[str, int] = {}  # the columns under BOUNDS alone, with their lines
        self.notes: dict[str, str] = {}  # the first warning of each kind

    def error(self, problem: str) -> FormatError:
        return fault(self.path, self.number, problem, self.text)

    def note(self, kind: str, message: str, line: int = 0) -> None:
        if kind not in self.notes:
            self.notes[kind] = f"{self.path}, line {line or self.number}: {message}"

    def read(self) -> "_Reader":
        sections: dict[bytes, Callable[[Fields], None]] = {
            b"OBJSENSE": self.sense,
            b"OBJSENS": self.sense,
            b"OBJNAME": self.objective,
            b"ROWS": self.row,
            b"LAZYCONS": self.row,
            b"COLUMNS": self.coefficients,
            b"RHS": lambda fields: self.side("RHS", fields),
            b"RANGES": lambda fields: self.side("RANGES", fields),
            b"BOUNDS": self.bound,
        }
        handle = None
        size = 0
        content = False
        for number, text in enumerate(lines(self.path), 1):
            self.number = number
            self.text = text
            size += len(text)
            if self.number % 256 == 0 or len(text) > BYTES_PER_ENTRY:
                self.refuse_endless(size)
            fields = text.split()
            if not fields or text[0] == ord("*"):
                if fields and not content:
                    self.heading(b"".join(fields).upper())
                continue
            content = True
            if self.pulp_maximizes and self.pulp_version in ("", "unknown"):
                for number_text in _PULP_EXPONENT.finditer(text):
                    self.pulp_version = number_text.lastgroup or self.pulp_version or "unknown"
            if text[0] not in b" \t":
                word = fields[0].upper()
                if word == b"ENDATA" and len(fields) == 1:
                    return self
                if word == b"NAME" and not self.rows:
                    self.name = fields[1].decode() if fields[1:] else ""
                    continue
                if word in sections and (
                    len(fields) == 1 or (word[:3] == b"OBJ" and not self.columns)
                ):
                    handle = sections[word]
                    if fields[1:]:
                        handle(fields[1:])
                    continue
                if word in _WITH_SETS and len(fields) == 2 and fields[0] not in self.rows:
                    handle = sections[word]  # The second word is the name of the section's set.
                    continue
                if word in _NOT_LINEAR and len(fields) <= 2:
                    raise self.error(f"a {word.decode()} section is not part of a linear program")
                if len(fields) == 1 and word not in _SENSES:
                    raise self.error(f"{fields[0].decode()[:40]!r} is not a section of an MPS file")
            if handle is None:
                raise self.error("expected a section of an MPS file, such as NAME or ROWS")
            handle(self.by_position(text) if self.fixed else fields)
        if not content:
            raise fault(self.path, 0, "the file is empty")
        raise self.error("the file ends here, before ENDATA; it may have been cut short")

    def heading(self, comment: bytes) -> None:
        """A comment at the top, without its blanks, may say which program wrote the file."""
        if comment in (b"*SENSE:MAXIMIZE", b"*SENSE:MAXIMISE"):
            self.writer = "PuLP"
            self.pulp_maximizes = True
        elif comment in (b"*FORMAT:FREEMPS", b"*FORMAT:FIXEDMPS"):
            self.writer = "GLPK"
        elif comment.startswith(b"*GENERATEDBYMPMODELPROTOEXPORTER"):
            self.writer = "OR-Tools"
        else:
            return
        self.writer_line = self.number

    def offset(self) -> float:
        """The objective's right side is minus its constant, except in GLPK's files."""
        side = self.sides["RHS"].get(_OBJECTIVE, 0.0)
        return side if self.writer == "GLPK" else 0.0 - side

    def has_negated_costs(self) -> bool:
        """Under the same comment, PuLP 4 negates a maximisation's costs and PuLP 3 does not."""
        if not self.pulp_maximizes or self.maximize is not None:
            return False
        if self.pulp_version == "unknown":
            raise fault(
                self.path,
                self.writer_line,
                "PuLP 4 negates the costs of a maximisation and PuLP 3 does not, and this file "
                "does not show which wrote it. Write it with writeMPS(..., with_objsense=True)",
            )
        return self.pulp_version == "four"

    def refuse_endless(self, size: int) -> None:
        if self.useful > MOST_ENTRIES + len(self.columns):
            raise fault(self.path, 0, f"too many entries at line {self.number:,}; {LP_LIMIT}")
        # A row has a line, a side and a range, and a column two bounds.
        needed = self.useful + 3 * len(self.kinds) + 2 * len(self.columns)
        idle = self.number - needed > MOST_IDLE_LINES
        if idle or size > MOST_IDLE_BYTES + BYTES_PER_ENTRY * needed:
            problem = "the limit is a million lines, or 64 MB, that add no coefficient to the model"
            raise fault(self.path, 0, f"gave up at line {self.number:,}: {problem}")

    @staticmethod
    def by_position(text: bytes) -> Fields:
        line = text.decode()
        return [field.encode() for a, b in _FIXED_FIELDS if (field := line[a:b].strip())]

    @staticmethod
    def uncommented(fields: Fields, first: int, names: dict[bytes, int]) -> Fields:
        """Without a trailing comment, which starts with $ or * where no known name does."""
        for k in range(first, len(fields)):
            if fields[k][0] in b"$*" and fields[k] not in names:
                return fields[:k]
        return fields

    def value(self, text: bytes, *, limit: bool = False) -> float:
        try:
            value = float(text)
        except ValueError:
            try:
                value = float(text.replace(b"D", b"E").replace(b"d", b"e"))  # Fortran's exponent
            except ValueError:
                value = math.nan
        if value != value or b"_" in text:
            raise self.error(f"{text.decode()[:40]!r} is not a number")
        if limit:
            return as_limit(value)
        if math.isinf(value):
            raise self.error(f"the coefficient {text.decode()[:40]!r} is not finite")
        return value

    def look_up(self, name: bytes, names: dict[bytes, int], kind: str) -> int:
        if name not in names:
            hint = nearest(name.decode(), map(bytes.decode, names))
            raise self.error(f"there is no {kind} named {name.decode()[:80]!r}{hint}")
        return names[name]

    def sense(self, fields: Fields) -> None:
        word = b"".join(self.uncommented(fields, 1, {})).upper()
        if word not in _SENSES:
            raise self.error("the objective's sense must be MIN or MAX")
        if self.maximize not in (None, _SENSES[word]):
            raise self.error("an earlier line gives the other sense; remove one of them")
        self.maximize = _SENSES[word]

    def objective(self, fields: Fields) -> None:
        if self.rows or not fields:
            raise self.error("OBJNAME must name the objective before ROWS")
        self.objective_name = fields[0]

    def row(self, fields: Fields) -> None:
        fields = self.uncommented(fields, 2, {})
        if len(fields) != 2 or fields[0].upper() not in (b"N", b"L", b"G", b"E"):
            raise self.error("expected a row's type (N, L, G or E) and its name")
        kind = fields[0].upper()
        name = fields[1]
        if name in self.rows:
            raise self.error(f"the row {name.decode()!r} is defined twice")
        if kind != b"N":
            self.rows[name] = len(self.kinds)
            self.kinds.append(kind)
        elif self.objective_name in (None, name):
            self.rows[name] = _OBJECTIVE
            self.objective_name = name
        else:
            self.rows[name] = _IGNORED
            self.note("free row", f"{name.decode()!r} is a further N row; such rows are left out")
        if len(self.kinds) > MOST_LINES or len(self.rows) > len(self.kinds) + MOST_FREE_ROWS:
            raise fault(self.path, 0, f"too many rows at line {self.number}; {LP_LIMIT}")

    def coefficients(self, fields: Fields) -> None:
        if len(fields) > 2 and fields[1] not in self.rows and b"MARKER" in fields[1].upper():
            marker = fields[2].strip(b"'\"").upper()
            if marker not in (b"INTORG", b"INTEND"):
                raise self.error("a marker must be 'INTORG' or 'INTEND'")
            self.integer = marker == b"INTORG"
            return
        if len(fields) != 3:
            fields = self.uncommented(fields, 1, self.rows)
        elif fields[2][0] in b"$*":
            fields = fields[:2]
        # In fixed MPS the column's name may be left blank to continue it.
        if not (len(fields) % 2 == 0 and self.column >= 0 and self.text[:14].isspace()):
            if len(fields) < 3 or len(fields) % 2 == 0:
                raise self.error(
                    "expected a column's name, then pairs of a row's name and a number"
                )
            self.begin_column(fields[0])
            fields = fields[1:]
        rows, columns, values, numbers = self.entries
        for k in range(0, len(fields), 2):
            row = self.look_up(fields[k], self.rows, "row")
            value = self.value(fields[k + 1])
            if row != _IGNORED:
                self.useful += not self.returning and row not in self.seen
                self.seen.add(row)
                rows.append(row)
                columns.append(self.column)
                values.append(value)
                numbers.append(self.number)
        if len(rows) - self.useful > MOST_IDLE_LINES:
            problem = "the limit is a million entries that are repeated or apart from their column"
            raise fault(self.path, 0, f"gave up at line {self.number:,}: {problem}")

    def begin_column(self, name: bytes) -> None:
        known = len(self.columns)
        column = self.columns.setdefault(name, known)
        if column == self.column:
            return
        if column >= MOST_LINES:
            raise fault(self.path, 0, f"too many columns at line {self.number}; {LP_LIMIT}")
        self.column = column
        self.seen = set()
        self.returning = column < known
        if self.integer:
            self.integers.add(column)

    def require_one_set(self, section: str, name: bytes) -> None:
        if name and (first := self.sets.setdefault(section, name)) != name:
            raise self.error(
                f"{name.decode()!r} is a second {section} set, which some solvers use and some "
                f"leave out. Call it {first.decode()!r} if it counts, or else remove its lines"
            )

    def side(self, section: str, fields: Fields) -> None:
        fields = self.uncommented(fields, 1, self.rows)
        name, pairs = (fields[0], fields[1:]) if len(fields) % 2 else (b"", fields)
        if not pairs:
            raise self.error("expected pairs of a row's name and a number")
        self.require_one_set(section, name)
        given = self.sides[section]
        for k in range(0, len(pairs), 2):
            row = self.look_up(pairs[k], self.rows, "row")
            value = self.value(pairs[k + 1], limit=row != _OBJECTIVE)
            if row != _IGNORED and given.setdefault(row, value) != value:
                raise self.error(
                    f"{pairs[k].decode()!r} has another value earlier under {section}, and solvers "
                    "differ on which counts. Remove one of them"
                )

    def bound(self, fields: Fields) -> None:
        fields = self.uncommented(fields, 2, self.columns)
        kind = b"".join(fields[:1]).upper()
        rest = fields[1:]
        if kind not in _WITH_VALUE | _WITHOUT_VALUE:
            raise self.error("expected a bound's type: UP, LO, FX, FR, MI, PL, BV, LI or UI")
        value = 0.0
        needless = len(rest) == 3 or (
            len(rest) == 2 and rest[0] in self.columns and rest[1] not in self.columns
        )
        if rest and (kind in _WITH_VALUE or needless):
            value = self.value(rest.pop(), limit=True)
        if len(rest) not in (1, 2):
            raise self.error("expected a bound's type, its set, a column's name and a number")
        j = self.columns.get(rest[-1])
        if j is None:
            j = self.unused_column(rest)
        self.require_one_set("BOUNDS", b"".join(rest[:-1]))
        if kind in (b"BV", b"LI", b"UI"):
            self.integers.add(j)
        lower = {
            b"LO": value,
            b"LI": value,
            b"FX": value,
            b"BV": 0.0,
            b"FR": -math.inf,
            b"MI": -math.inf,
        }
        upper = {
            b"UP": value,
            b"UI": value,
            b"FX": value,
            b"BV": 1.0,
            b"FR": math.inf,
            b"PL": math.inf,
        }
        for side, given, values in (("lower", self.lower, lower), ("upper", self.upper, upper)):
            if kind in values and given.setdefault(j, values[kind]) != values[kind]:
                raise self.error(
                    f"an earlier line gives {rest[-1].decode()!r} another {side} bound, and "
                    "solvers differ on which counts. Give each bound once"
                )
        if kind in upper:
            self.upper_line[j] = self.number

    def unused_column(self, fields: Fields) -> int:
        """Some programs list such a column under BOUNDS alone. A lone name may be the set's."""
        if len(fields) < 2:
            return self.look_up(fields[-1], self.columns, "column")
        self.strays[fields[-1].decode()] = self.number
        self.integer = False
        self.begin_column(fields[-1])
        return self.column

    def model(self) -> LinearProgram:
        if self.objective_name is not None and self.rows.get(self.objective_name) != _OBJECTIVE:
            raise fault(
                self.path, 0, f"OBJNAME names {self.objective_name.decode()!r}, which is no N row"
            )
        row_names = [name.decode() for name, row in self.rows.items() if row >= 0]
        column_names = [name.decode() for name in self.columns]
        self.check_strays(column_names)
        costs, A = self.table(row_names, column_names)
        return LinearProgram(
            0.0 - costs if self.has_negated_costs() else costs,
            as_argument(A),
            *self.row_limits(),
            *self.column_limits(column_names),
            maximize=self.pulp_maximizes if self.maximize is None else self.maximize,
            offset=self.offset(),
            name=self.name or stem(self.path),
            row_names=row_names,
            column_names=column_names,
            objective_name=(self.objective_name or b"objective").decode(),
            integrality=np.isin(np.arange(len(column_names)), list(self.integers)),
        )

    def check_strays(self, names: list[str]) -> None:
        """A bound on a mistyped name would be lost to the variable that was meant."""
        if not self.strays or self.writer == "OR-Tools":  # It lists its unused columns so.
            return
        if slip := first_mistyped(list(self.strays), names):
            problem = f"{slip[0]!r} is under BOUNDS alone, so it may be mistyped{slip[1]}"
            cure = "Correct the name, remove the line, or list the column under COLUMNS"
            raise fault(self.path, self.strays[slip[0]], f"{problem}. {cure}")
        name, line = next(iter(self.strays.items()))
        self.note("unused", f"{name!r} is under BOUNDS alone, so it is an unused variable", line)

    def table(
        self, row_names: list[str], column_names: list[str]
    ) -> tuple[np.ndarray, SparseMatrix]:
        """The costs and the matrix."""
        m = len(row_names)
        n = max(len(column_names), 1)
        rows, columns, values, numbers = (np.asarray(v) for v in self.entries)
        addresses = rows.astype(np.int64) % (m + 1) * n + columns  # the costs come last
        distinct, first, group = np.unique(addresses, return_index=True, return_inverse=True)
        if len(distinct) < len(addresses):
            k = np.argmax(first[group] != np.arange(len(group)))
            row = "the objective" if rows[k] == _OBJECTIVE else row_names[rows[k]]
            entry = f"{column_names[columns[k]]!r} in {row!r}"
            raise fault(
                self.path,
                int(numbers[k]),
                f"the entry of {entry} is repeated, and solvers differ on whether repeats add up. "
                "Write the entry once",
            )
        ordered = values[first]
        end = np.searchsorted(distinct, m * n)
        costs = np.zeros(len(column_names))
        costs[distinct[end:] - m * n] = ordered[end:]
        A = SparseMatrix.of((m, len(column_names)), *np.divmod(distinct[:end], n), ordered[:end])
        return costs, A.sparse()

    def row_limits(self) -> tuple[list[float], list[float]]:
        lower = []
        upper = []
        for row, kind in enumerate(self.kinds):
            side = self.sides["RHS"].get(row, 0.0)
            span = self.sides["RANGES"].get(row)
            if span is None:
                span = 0.0 if kind == b"E" else math.inf
            downward = kind == b"L" or (kind == b"E" and span < 0)
            step = -abs(span) if downward else abs(span)
            other = step if math.isinf(step) else side + step
            lower.append(other if downward else side)
            upper.append(side if downward else other)
        return lower, upper

    def column_limits(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        lower = np.zeros(len(names))
        upper = np.full(len(names), np.inf)
        self.require_integer_bounds(names)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        for j, bound in self.upper.items():
            if bound < 0 and j not in self.lower:
                raise fault(
                    self.path,
                    self.upper_line[j],
                    f"{names[j]!r} has a negative upper bound and no lower one, which some solvers "
                    "take for 0 and some for none. Add a bound of type MI or LO",
                )
        return lower, upper

    def require_integer_bounds(self, names: list[str]) -> None:
        if unbounded := self.integers - self.lower.keys() - self.upper.keys():
            j = min(unbounded)
            _, columns, _, numbers = self.entries
            count = f" (one of {len(unbounded):,})" if len(unbounded) > 1 else ""
            raise fault(
                self.path,
                numbers[columns.index(j)] if j in columns else 0,
                f"the integer column {names[j]!r}{count} has no bounds, so some solvers take it "
                "for binary and some give it no upper bound. Under BOUNDS, add BV or PL for it",
            )
