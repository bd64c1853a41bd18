"""Checks and writes the files that --csv, --report and --plot name.

An existing file is replaced only if lsqlp-xp wrote it, unless --overwrite is given.
"""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from ..findings.decision import json_number
from ..formats.images import check_image_name
from ..formats.saving import has_content, is_stream
from ..formats.seals import is_sealed
from ..formats.tables.writing import (
    PLAN,
    VALUES,
    MakeSheets,
    check_table_name,
    is_our_table,
    write_table,
)
from ..formats.text import warn
from ..models.model import Model
from ..models.solution import Solution
from ..models.status import is_solved
from ..report.sheets.solution import solution_sheets
from ..solvers.sensitivity import Ranging

# This ends the message that refuses to replace a file.
DEFAULT_ADVICE = "give another name, or --overwrite to replace it"
# Each HTML report has this tag near its start.
_GENERATOR = b'<meta name="generator" content="lsqlp-xp">'


def _is_our_page(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1024)
    return head.lstrip().startswith(b"<!DOCTYPE html>") and _GENERATOR in head


# For each flag, this tells whether lsqlp-xp wrote the file that is already there.
_IS_OURS = {"--csv": is_our_table, "--report": _is_our_page, "--plot": is_sealed}


class OutputFiles:
    """The files that a command is to write, by their flags.

    The constructor raises ValueError for a file that cannot or must not be written, such as one of
    the command's `inputs`. So a command calls it before doing any work. `advice` ends the message
    for a file that lsqlp-xp did not write.
    """

    def __init__(
        self,
        paths: dict[str, Path | None],
        inputs: Iterable[Path | None],
        overwrite: bool,
        advice: str = DEFAULT_ADVICE,
    ) -> None:
        self.paths = {flag: path for flag, path in paths.items() if path is not None}
        self.overwrite = overwrite
        self.advice = advice
        taken = [path for path in inputs if path is not None]
        for flag, path in self.paths.items():
            if any(_is_same_file(path, other) for other in taken):
                raise ValueError(f"{flag} {path} would overwrite another file of this command")
            if problem := _why_unwritable(path):
                raise ValueError(f"{flag} {path}: {problem}")
            if flag == "--csv":
                check_table_name(path)
            if flag == "--plot":
                check_image_name(path)
            self._check_replaceable(flag, path)
            taken.append(path)

    def write(self, flag: str, writer: Callable[[Path], object]) -> None:
        """Calls `writer` with the flag's file, if the flag was given."""
        if path := self.paths.get(flag):
            self._check_replaceable(flag, path)  # It may have been edited during a long run.
            writer(path)
            print(f"Wrote {path}", file=sys.stderr)

    def write_plan(
        self,
        header: tuple[str, ...],
        names: list[str],
        columns: Sequence[Iterable[float]] | None,
        sheets: MakeSheets = tuple,
    ) -> None:
        """Writes a plan's `columns` to the file of --csv, if that flag was given.

        `columns` is None if there is no plan. An earlier plan is then removed from the file, since
        it could be taken for this run's. `sheets` makes the further sheets of a workbook.
        """
        path = self.paths.get("--csv")
        if path is None:
            return
        if columns is not None:
            rows = list(zip(names, *(map(json_number, values) for values in columns), strict=True))
            self.write("--csv", lambda path: write_table(path, header, rows, sheets))
        elif has_content(path):
            self.write("--csv", lambda path: write_table(path, header, []))
            warn(f"there is no plan, so {path} now holds only its header")
        else:
            warn(f"there is no plan, so {path} is not written")

    def write_solution(
        self, model: Model, solution: Solution, ranges: Ranging | None = None
    ) -> None:
        """Writes a model's solution to the file of --csv. A workbook shows any `ranges`, and works
        them out if they are not given."""
        columns = [values for values in (solution.x, solution.reduced_costs) if values is not None]
        self.write_plan(
            VALUES if solution.reduced_costs is None else PLAN,
            model.column_names,
            columns if is_solved(solution.status) else None,
            lambda: solution_sheets(model, solution, ranges),
        )

    def _check_replaceable(self, flag: str, path: Path) -> None:
        if not self.overwrite and has_content(path) and not _IS_OURS[flag](path):
            raise ValueError(
                f"{flag} {path}: this file exists, and lsqlp-xp did not write it or it has been "
                f"changed since; {self.advice}"
            )


def _is_same_file(path: Path, other: Path) -> bool:
    """Returns whether two paths name one file or folder, which need not exist yet.

    A terminal or a pipe does not count, since a command may use one more than once.
    """
    if path.exists() and other.exists():
        return path.samefile(other) and (path.is_file() or path.is_dir())
    return os.path.realpath(path) == os.path.realpath(other)


def _why_unwritable(path: Path) -> str:
    """Returns why the file cannot be written, or "" if it can."""
    if is_stream(path):
        return ""
    folder = Path(os.path.realpath(path)).parent
    if path.is_dir():
        return "this is a folder"
    if not folder.is_dir():
        return "its folder does not exist"
    if path.exists() and not os.access(path, os.W_OK):
        return "no permission to write there"
    return "" if os.access(folder, os.W_OK) else "no permission to write in its folder"
