"""Reads an MPS file, free or fixed.

A file is first read as free MPS, in which blanks separate the fields. If that fails it is read by
column positions, which allows blanks inside names. If both fail, the error of whichever reading got
further is reported. No coefficient is dropped, and no unknown name is passed over.

The first N row is the objective, and a right side on it is minus the objective's constant. Further
N rows are left out. A column is integer if it stands between markers, or has a bound BV, LI or UI.

Solvers read the following entries differently, so they are refused:

- A repeated entry, or two values for one right side, range or bound.
- A second RHS, RANGES or BOUNDS set.
- A negative upper bound with no lower one. Add an MI or LO bound.
- A column between integer markers with no bounds. Add BV if it is binary, or else PL.
- A column with entries both between integer markers and outside them.
- A column that stands under BOUNDS alone, if its name has up to three characters or is like
  another's. Up to ten other such columns are read as unused variables.
"""

from collections.abc import Callable
from math import inf, isinf, nan
from pathlib import Path

from ...models.limits import LP_LIMIT, MOST_ENTRIES, MOST_ROWS_OR_COLUMNS
from ...models.problems import LinearProgram
from ...text.errors import FormatError
from ...text.suggestions import did_you_mean
from ..draft import as_limit
from ..text import BYTES_PER_ENTRY, MOST_IDLE_BYTES, file_error, lines, warn
from .contents import IGNORED, OBJECTIVE, Contents

# A file with more lines than this that add nothing to the model is endless, or is no model.
MOST_IDLE_LINES = 1_000_000
MOST_FREE_ROWS = 10_000  # A file may have this many N rows.
# The six fields of fixed MPS lie between these positions in a line.
_FIXED_FIELDS = ((1, 4), (4, 14), (14, 24), (24, 39), (39, 49), (49, 72))
_SENSES = {b"MIN": False, b"MINIMIZE": False, b"MINIMISE": False}
_SENSES |= {b"MAX": True, b"MAXIMIZE": True, b"MAXIMISE": True}
_NONLINEAR_SECTIONS = {
    b"QUADOBJ",
    b"QMATRIX",
    b"QSECTION",
    b"QCMATRIX",
    b"CSECTION",
    b"GENCONS",
    b"PWLOBJ",
}
_LOGICAL_SECTIONS = {
    b"SOS": "special ordered sets",
    b"SETS": "special ordered sets",
    b"INDICATORS": "indicator constraints",
}
_BOUNDS_WITH_VALUE = {b"UP", b"LO", b"FX", b"LI", b"UI"}
# Each type of bound sets the lower bound, the upper one or both. None stands for the line's value.
_LOWER_BOUNDS = {b"LO": None, b"LI": None, b"FX": None, b"BV": 0.0, b"FR": -inf, b"MI": -inf}
_UPPER_BOUNDS = {b"UP": None, b"UI": None, b"FX": None, b"BV": 1.0, b"FR": inf, b"PL": inf}
_SECTIONS_WITH_SETS = {b"RHS", b"RANGES", b"BOUNDS"}

Fields = list[bytes]


def read_mps(path: Path, has_sense: bool = False) -> LinearProgram:
    """Returns the linear program in an MPS file.

    `has_sense` says that the caller will set the sense, so that the file need not give one.
    """
    return read_contents(path, has_sense)[1]


def read_contents(path: Path, has_sense: bool = False) -> tuple[Contents, LinearProgram]:
    """Does the work of `read_mps`, and returns what the file states too."""
    try:
        contents = _Reader(path, fixed=False).read()
    except FormatError as free_error:
        if not free_error.line:
            raise
        try:
            contents = _Reader(path, fixed=True).read()
        except FormatError as fixed_error:
            further = fixed_error.line > free_error.line or not fixed_error.line
            raise (fixed_error if further else free_error) from None
    model = contents.model()
    is_sense_known = has_sense or contents.maximize is not None
    if contents.dialect.writer == "GLPK" and not is_sense_known and model.c.any():
        raise file_error(
            path,
            contents.dialect.line,
            "GLPK wrote this file, and it leaves out whether the objective is minimised or "
            "maximised. Give --minimize or --maximize (in Python, maximize=)",
        )
    for message in contents.warnings.values():
        warn(message)
    return contents, model


def fixed_fields(text: bytes) -> Fields:
    """Splits a line of fixed MPS by position, and returns the fields that are not blank."""
    line = text.decode()
    return [field.encode() for a, b in _FIXED_FIELDS if (field := line[a:b].strip())]


def number_in(text: bytes) -> float:
    """Returns a field's value, or NaN if it is no number."""
    if b"_" in text:
        return nan
    try:
        return float(text)
    except ValueError:
        try:
            return float(text.replace(b"D", b"E").replace(b"d", b"e"))  # Fortran writes 1D3.
        except ValueError:
            return nan


class _Reader:
    """One pass over a file, as free or as fixed MPS.

    `line_number` and `text` are those of the current line, and `column` is the index of the current
    column. `is_column_resumed` says that this column also has entries further up. `useful_entries`
    counts the entries that are neither repeated nor apart from their column, so that a file which
    repeats itself for ever is refused.
    """

    def __init__(self, path: Path, *, fixed: bool) -> None:
        self.path = path
        self.fixed = fixed
        self.line_number = 0
        self.text = b""
        self.contents = Contents(path)
        self.rows = self.contents.rows
        self.columns = self.contents.columns
        self.column = -1
        self.rows_of_column = set[int]()
        self.is_column_resumed = False
        self.useful_entries = 0
        self.in_integer_markers = False

    def error(self, problem: str) -> FormatError:
        return file_error(self.path, self.line_number, problem, self.text)

    def needs_binaries(self, what: str) -> FormatError:
        """Returns the error for a feature that binary variables and rows can stand in for."""
        return self.error(f"{what} are not part of a linear program; write them with binaries")

    def read(self) -> Contents:
        """Reads up to ENDATA, and hands each line to the method for its section."""
        sections: dict[bytes, Callable[[Fields], None]] = {
            b"OBJSENSE": self.read_sense,
            b"OBJSENS": self.read_sense,
            b"OBJNAME": self.read_objective_name,
            b"ROWS": self.read_row,
            b"LAZYCONS": self.read_row,
            b"COLUMNS": self.read_coefficients,
            b"RHS": lambda fields: self.read_sides("RHS", fields),
            b"RANGES": lambda fields: self.read_sides("RANGES", fields),
            b"BOUNDS": self.read_bound,
        }
        dialect = self.contents.dialect
        read_line = None
        size = 0
        has_content = False
        for number, text in enumerate(lines(self.path), 1):
            self.line_number = number
            self.text = text
            size += len(text)
            if self.line_number % 256 == 0 or len(text) > BYTES_PER_ENTRY:
                self.refuse_endless(size)
            fields = text.split()
            if not fields or text[0] == ord("*"):
                if fields and not has_content:
                    dialect.read_comment(b"".join(fields).upper(), number)
                continue
            has_content = True
            if dialect.pulp_maximizes:
                dialect.read_exponents(text)
            if text[0] not in b" \t":
                word = fields[0].upper()
                if word == b"ENDATA" and len(fields) == 1:
                    return self.contents
                if word == b"NAME" and not self.rows:
                    self.contents.name = fields[1].decode() if fields[1:] else ""
                    continue
                if word in sections and (
                    len(fields) == 1 or (word[:3] == b"OBJ" and not self.columns)
                ):
                    read_line = sections[word]
                    if fields[1:]:
                        read_line(fields[1:])
                    continue
                if word in _SECTIONS_WITH_SETS and len(fields) == 2 and fields[0] not in self.rows:
                    read_line = sections[word]  # The second word is the name of the section's set.
                    continue
                if word in _NONLINEAR_SECTIONS and len(fields) <= 2:
                    raise self.error(f"a {word.decode()} section is not part of a linear program")
                if word in _LOGICAL_SECTIONS and len(fields) <= 2:
                    raise self.needs_binaries(_LOGICAL_SECTIONS[word])
                if len(fields) == 1 and word not in _SENSES:
                    raise self.error(f"{fields[0].decode()[:40]!r} is not a section of an MPS file")
            if read_line is None:
                raise self.error("expected a section of an MPS file, such as NAME or ROWS")
            read_line(fixed_fields(text) if self.fixed else fields)
        if not has_content:
            raise file_error(self.path, 0, "the file is empty")
        raise self.error("the file ends here, before ENDATA; it may have been cut short")

    def refuse_endless(self, size: int) -> None:
        """Refuses a file whose lines or `size` bytes so far are far more than its model needs."""
        if self.useful_entries > MOST_ENTRIES + len(self.columns):
            raise file_error(
                self.path, 0, f"too many entries at line {self.line_number:,}; {LP_LIMIT}"
            )
        # A row may need three lines, for its name, side and range, and a column two for its bounds.
        needed = self.useful_entries + 3 * len(self.contents.row_types) + 2 * len(self.columns)
        idle = self.line_number - needed > MOST_IDLE_LINES
        if idle or size > MOST_IDLE_BYTES + BYTES_PER_ENTRY * needed:
            problem = "the limit is a million lines, or 64 MB, that add no coefficient to the model"
            raise file_error(self.path, 0, f"gave up at line {self.line_number:,}: {problem}")

    @staticmethod
    def without_comment(fields: Fields, first: int, names: dict[bytes, int]) -> Fields:
        """Returns the fields before any trailing comment.

        A comment begins at a field, from index `first` on, that starts with $ or * and is not among
        `names`.
        """
        for k in range(first, len(fields)):
            if fields[k][0] in b"$*" and fields[k] not in names:
                return fields[:k]
        return fields

    def parse_number(self, text: bytes, *, limit: bool = False) -> float:
        """Returns a field's value. Only a `limit` (a side, range or bound) may be infinite."""
        value = number_in(text)
        if value != value:
            raise self.error(f"{text.decode()[:40]!r} is not a number")
        if limit:
            return as_limit(value)
        if isinf(value):
            raise self.error(f"the coefficient {text.decode()[:40]!r} is not finite")
        return value

    def look_up(self, name: bytes, names: dict[bytes, int], kind: str) -> int:
        """Returns the index of a row or a column, and refuses a name that is not known."""
        if name not in names:
            hint = did_you_mean(name.decode(), map(bytes.decode, names))
            raise self.error(f"there is no {kind} named {name.decode()[:80]!r}{hint}")
        return names[name]

    def read_sense(self, fields: Fields) -> None:
        word = b"".join(self.without_comment(fields, 1, {})).upper()
        if word not in _SENSES:
            raise self.error("the objective's sense must be MIN or MAX")
        if self.contents.maximize not in (None, _SENSES[word]):
            raise self.error("an earlier line gives the other sense; remove one of them")
        self.contents.maximize = _SENSES[word]

    def read_objective_name(self, fields: Fields) -> None:
        if self.rows or not fields:
            raise self.error("OBJNAME must name the objective before ROWS")
        self.contents.objective_name = fields[0]

    def read_row(self, fields: Fields) -> None:
        fields = self.without_comment(fields, 2, {})
        if len(fields) != 2 or fields[0].upper() not in (b"N", b"L", b"G", b"E"):
            raise self.error("expected a row's type (N, L, G or E) and its name")
        kind = fields[0].upper()
        name = fields[1]
        if name in self.rows:
            raise self.error(f"the row {name.decode()!r} is defined twice")
        if kind != b"N":
            self.rows[name] = len(self.contents.row_types)
            self.contents.row_types.append(kind)
        elif self.contents.objective_name in (None, name):
            self.rows[name] = OBJECTIVE
            self.contents.objective_name = name
        else:
            self.rows[name] = IGNORED
            message = f"{name.decode()!r} is a further N row; such rows are left out"
            self.contents.add_warning("free row", message, self.line_number)
        if (
            len(self.contents.row_types) > MOST_ROWS_OR_COLUMNS
            or len(self.rows) > len(self.contents.row_types) + MOST_FREE_ROWS
        ):
            raise file_error(self.path, 0, f"too many rows at line {self.line_number}; {LP_LIMIT}")

    def read_coefficients(self, fields: Fields) -> None:
        """Reads a line under COLUMNS, which holds an integer marker or a column's entries."""
        if fields and fields[-1] == b"'SOSORG'":
            raise self.needs_binaries("special ordered sets")
        if len(fields) > 2 and fields[1] not in self.rows and b"MARKER" in fields[1].upper():
            marker = fields[2].strip(b"'\"").upper()
            if marker not in (b"INTORG", b"INTEND"):
                raise self.error("a marker must be 'INTORG' or 'INTEND'")
            self.in_integer_markers = marker == b"INTORG"
            self.column = -1  # The next line is marked anew, even if it is of the same column.
            return
        if len(fields) != 3:
            fields = self.without_comment(fields, 1, self.rows)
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
        rows, columns, values, line_numbers = self.contents.entries
        for k in range(0, len(fields), 2):
            row = self.look_up(fields[k], self.rows, "row")
            value = self.parse_number(fields[k + 1])
            if row != IGNORED:
                self.useful_entries += not self.is_column_resumed and row not in self.rows_of_column
                self.rows_of_column.add(row)
                rows.append(row)
                columns.append(self.column)
                values.append(value)
                line_numbers.append(self.line_number)
        if len(rows) - self.useful_entries > MOST_IDLE_LINES:
            problem = "the limit is a million entries that are repeated or apart from their column"
            raise file_error(self.path, 0, f"gave up at line {self.line_number:,}: {problem}")

    def begin_column(self, name: bytes) -> None:
        """Makes this column the current one, and adds it if it is new."""
        known = len(self.columns)
        column = self.columns.setdefault(name, known)
        if column == self.column:
            return
        if column >= MOST_ROWS_OR_COLUMNS:
            raise file_error(
                self.path, 0, f"too many columns at line {self.line_number}; {LP_LIMIT}"
            )
        self.column = column
        self.rows_of_column = set()
        self.is_column_resumed = column < known
        if self.is_column_resumed and self.in_integer_markers != (column in self.contents.integers):
            raise self.error(
                f"{name.decode()[:80]!r} has entries both between integer markers and outside "
                "them, so it may or may not be an integer. Put its entries together"
            )
        if self.in_integer_markers:
            self.contents.integers.add(column)

    def require_one_set(self, section: str, name: bytes) -> None:
        """Refuses a line whose set has another name than the first set of its section."""
        if name and (first := self.contents.set_names.setdefault(section, name)) != name:
            raise self.error(
                f"{name.decode()!r} is a second {section} set, which some solvers use and some "
                f"leave out. Call it {first.decode()!r} if it counts, or else remove its lines"
            )

    def read_sides(self, section: str, fields: Fields) -> None:
        """Reads a line under RHS or RANGES, in which the set's name may be left out."""
        fields = self.without_comment(fields, 1, self.rows)
        name, pairs = (fields[0], fields[1:]) if len(fields) % 2 else (b"", fields)
        if not pairs:
            raise self.error("expected pairs of a row's name and a number")
        self.require_one_set(section, name)
        given = self.contents.sides[section]
        for k in range(0, len(pairs), 2):
            row = self.look_up(pairs[k], self.rows, "row")
            value = self.parse_number(pairs[k + 1], limit=row != OBJECTIVE)
            if row != IGNORED and given.setdefault(row, value) != value:
                raise self.error(
                    f"{pairs[k].decode()!r} has another value earlier under {section}, and solvers "
                    "differ on which counts. Remove one of them"
                )

    def read_bound(self, fields: Fields) -> None:
        fields = self.without_comment(fields, 2, self.columns)
        kind = b"".join(fields[:1]).upper()
        rest = fields[1:]
        if kind in (b"SC", b"SI"):
            raise self.needs_binaries("semi-continuous variables")
        if kind not in _LOWER_BOUNDS and kind not in _UPPER_BOUNDS:
            raise self.error("expected a bound's type: UP, LO, FX, FR, MI, PL, BV, LI or UI")
        value = 0.0
        # Some programs write a value even for a type of bound that takes none.
        has_spare_value = len(rest) == 3 or (
            len(rest) == 2 and rest[0] in self.columns and rest[1] not in self.columns
        )
        if rest and (kind in _BOUNDS_WITH_VALUE or has_spare_value):
            value = self.parse_number(rest.pop(), limit=True)
        if len(rest) not in (1, 2):
            raise self.error("expected a bound's type, its set, a column's name and a number")
        j = self.columns.get(rest[-1])
        if j is None:
            j = self.add_undeclared_column(rest)
        self.require_one_set("BOUNDS", b"".join(rest[:-1]))
        if kind in (b"BV", b"LI", b"UI"):
            self.contents.integers.add(j)
        for side, given, types in (
            ("lower", self.contents.lower, _LOWER_BOUNDS),
            ("upper", self.contents.upper, _UPPER_BOUNDS),
        ):
            bound = types.get(kind)
            bound = value if bound is None else bound
            if kind in types and given.setdefault(j, bound) != bound:
                raise self.error(
                    f"an earlier line gives {rest[-1].decode()!r} another {side} bound, and "
                    "solvers differ on which counts. Give each bound once"
                )
        if kind in _UPPER_BOUNDS:
            self.contents.upper_line[j] = self.line_number

    def add_undeclared_column(self, fields: Fields) -> int:
        """Adds a column that is under BOUNDS alone, as some programs list an unused one.

        It returns the column's index. A line with only one name is refused, since that may be the
        set's.
        """
        if len(fields) < 2:
            return self.look_up(fields[-1], self.columns, "column")
        self.contents.undeclared[fields[-1].decode()] = self.line_number
        self.in_integer_markers = False
        self.begin_column(fields[-1])
        return self.column
