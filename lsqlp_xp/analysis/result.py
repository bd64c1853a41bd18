"""`Study`: the result of a study, live or loaded."""

import functools
import os
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from ..findings.summary import statistics, summarise, variable_table
from ..formats.saving import has_content, write_file
from ..formats.tables.writing import STATISTICS, is_our_table, is_workbook_name, write_table
from ..models.arrays import whole_number
from ..models.extras import require
from ..models.model import Model
from ..models.solution import Solution
from ..runs.outcome import Outcome
from ..solvers.dispatch import as_solution
from .advice import Advice, advise


class Study:
    """What `study` and `load` return.

    Attributes
    ----------
    model, noise, seed
        What was studied.
    nominal : Solution
        Of the model as given.
    samples : int
        The number of copies that were solved.
    complete : bool
        False if the run was stopped early, or is still going.
    status, fun : (samples,) NumPy arrays
    x : (kept, n) NumPy array
        The solutions of the first copies.
    inputs, outputs : dicts of (samples,) NumPy arrays
        Each parameter and each output, by name. An output is NaN unless its copy is optimal.
    regret : (samples,) NumPy array, or None without `commit`
        What the commitment loses against each copy's own optimum; NaN if either has none.
    """

    def __init__(self, outcome: Outcome) -> None:
        job = outcome.job
        self._outcome = outcome
        self.model = job.given.model
        self.noise = list(job.source.noise)
        self.seed = job.seed
        self.nominal: Solution = as_solution(job.given.nominal, job.given.model)
        self.samples = outcome.tally.copies
        self.complete = outcome.progress.finished
        self._summary: bytes | None = None

    @functools.cached_property
    def status(self) -> np.ndarray:
        return self._outcome.status

    @functools.cached_property
    def fun(self) -> np.ndarray:
        return self._outcome.fun

    @functools.cached_property
    def x(self) -> np.ndarray:
        return self._outcome.records.column("x", self.samples)

    @functools.cached_property
    def inputs(self) -> dict[str, np.ndarray]:
        return self._outcome.extra("inputs", self._outcome.job.source.parameter_names)

    @functools.cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        return self._outcome.extra("outputs", self._outcome.job.outputs.names)

    @functools.cached_property
    def regret(self) -> np.ndarray | None:
        run = self._outcome
        return run.records.column("regret", self.samples) if run.job.free else None

    def instance(self, i: int) -> Model:
        """Copy i, made again, and without any commitment."""
        index = whole_number("i", i, -self.samples)
        if index >= self.samples:
            raise IndexError(f"there is no copy {i}: the study has {self.samples:,}")
        return self._outcome.given_maker.instance(index % self.samples)

    def summary(self) -> dict[str, Any]:
        """The statistics and findings, as plain JSON values. docs/studies.md lists the keys.

        The findings take a few solves, on the first call only.
        """
        if self._summary is None:
            self._summary = pickle.dumps(summarise(self._outcome))
        return pickle.loads(self._summary)  # a fresh copy, which the caller may change

    def to_pandas(self) -> Any:
        """A DataFrame of each variable's statistics over the optimal copies."""
        pandas = require("pandas", "files", "to_pandas")
        table = pandas.DataFrame(
            variable_table(self._outcome.job, self._outcome.tally), columns=list(STATISTICS)
        )
        return table.set_index("name").astype(float)

    def to_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes `to_pandas`'s table: as CSV, or as TSV or xlsx if `path` is named so.

        It replaces an earlier file. But a workbook may hold much else, so one that lsqlp-xp did not
        write, or that has been changed since, raises `FileExistsError` unless `overwrite` is true.
        """
        path = Path(path)
        if (
            not overwrite
            and is_workbook_name(path)
            and has_content(path)
            and not is_our_table(path)
        ):
            raise FileExistsError(
                f"{path}: this workbook exists, and lsqlp-xp did not write it or it has been "
                "changed since; give another name, or overwrite=True to replace it"
            )
        variables = variable_table(self._outcome.job, self._outcome.tally)
        write_table(path, STATISTICS, [[v[key] for key in STATISTICS] for v in variables])

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The report, as one page that opens offline. It is written to `path`, if given."""
        page = self._page(standalone=True)
        if path is not None:
            write_file(Path(path), page.encode())
        return page

    def __str__(self) -> str:
        from ..report.terminal import show_study
        from ..text.console import as_text

        return as_text(show_study, self.summary())

    def __repr__(self) -> str:
        """It solves nothing, so it has the findings only if they have been worked out."""
        from ..report.terminal import show_study
        from ..text.console import as_text

        if self._summary is not None:
            return str(self)
        text = as_text(show_study, statistics(self._outcome))
        return f"{text}\n\nFor the findings, print this study or call its summary()."

    def _repr_html_(self) -> str:
        return self._page(standalone=False)

    def _page(self, *, standalone: bool) -> str:
        from ..report.pages import study_page

        run = self._outcome
        return study_page(
            self.summary(), self.noise, run.objectives, self._advice, standalone=standalone
        )

    @functools.cached_property
    def _advice(self) -> Advice:
        return advise(self._outcome.job, self.summary())


def outcome_of(study: Study) -> Outcome:
    """For the calls that build on a study."""
    return study._outcome  # noqa: SLF001
