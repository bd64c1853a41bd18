"""Defines `Study`, the public result of a study that has just run or was loaded from a store.

It wraps the run's `Outcome`. The copies' results, the findings and the report are each read or
worked out only when they are first asked for.
"""

import functools
import operator
import os
import pickle
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..findings.schema import Summary
from ..findings.summary import statistics, summarise, variable_table
from ..formats.saving import has_content, write_file
from ..formats.tables.workbooks import Sheet
from ..formats.tables.writing import STATISTICS, is_our_table, is_workbook_name, write_table
from ..models.arrays import choice, whole_number
from ..models.extras import require
from ..models.model import Model
from ..models.solution import Solution
from ..runs.outcome import Outcome
from ..runs.samples.sample import Sample
from ..solvers.solutions import as_solution
from .advice import Advice, advise
from .frames import frame, status_names

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Study:
    """The result of solving many perturbed copies of a model. `study` and `load` return one.

    Attributes
    ----------
    model, noise, seed
        The model as given, its list of `Noise`, and the seed of the copies.
    nominal : Solution
        The solution of the model as given.
    samples : int
        The number of copies that were solved.
    complete : bool
        False if the run was stopped early, or is still going.
    status, fun : (samples,) NumPy arrays
        The status and the objective of each copy.
    x : (kept, n) NumPy array
        The solutions of the first copies.
    inputs, outputs : dicts of (samples,) NumPy arrays
        Each parameter and each output, by name. An output is NaN unless its copy is optimal.
        A parameter with many draws has a column for each, and one of labels holds texts.
    regret : (samples,) NumPy array, or None without `commit`
        What the commitment loses against each copy's own optimum. It is NaN for a copy that has no
        optimum, either with the commitment or without it.
    """

    def __init__(self, outcome: Outcome) -> None:
        job = outcome.job
        self._outcome = outcome
        self.model = job.given.model
        self.noise = list(job.source.noise)
        self.seed = job.seed
        self.nominal: Solution = as_solution(job.given.nominal, job.given.model, job.method)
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
        source = self._outcome.job.source
        if not source.parameter_names:
            return {}
        return source.by_parameter(self._outcome.records.column("inputs", self.samples))

    @functools.cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        return self._outcome.extra("outputs", self._outcome.job.outputs.names)

    @functools.cached_property
    def regret(self) -> np.ndarray | None:
        run = self._outcome
        return run.records.column("regret", self.samples) if run.job.commitment else None

    def instance(self, i: int) -> Model:
        """Makes copy `i` again, and returns it as a model without any commitment."""
        index = whole_number("i", i, -self.samples)
        if index >= self.samples:
            raise IndexError(f"there is no copy {i}: the study has {self.samples:,}")
        return self._outcome.given_maker.instance(index % self.samples)

    def summary(self) -> Summary:
        """Returns the statistics and findings, as a dictionary of plain JSON values.

        docs/studies.md lists the keys, and a type checker knows them. The findings take a few
        solves, on the first call only.
        """
        if self._summary is None:
            self._summary = pickle.dumps(summarise(self._outcome))
        return pickle.loads(self._summary)  # This makes a fresh copy, which the caller may change.

    def to_pandas(self, table: Literal["variables", "copies"] = "variables") -> "pd.DataFrame":
        """Returns a DataFrame of each variable's statistics over the optimal copies.

        The table "copies" has a row for each copy instead, with its status, its objective, any
        regret, its parameters and its outputs. A parameter has a column for each of its draws.
        """
        if choice("table", table, ("variables", "copies")) == "copies":
            return self._copies()
        pandas = require("pandas", "files", "to_pandas")
        variables = variable_table(self._outcome.job, self._outcome.tally)
        return pandas.DataFrame(variables, columns=list(STATISTICS)).set_index("name").astype(float)

    def _copies(self) -> "pd.DataFrame":
        job, copies = self._outcome.job, range(self.samples)
        ours = {}
        if job.is_listed and not self.inputs:
            ours["scenario"] = np.array([job.source.name_of(i) for i in copies], object)
        ours |= {"status": status_names(self.status), "objective": self.fun}
        if self.regret is not None:
            ours["regret"] = self.regret
        draws = [draw for values in self.inputs.values() for draw in np.atleast_2d(values.T)]
        return frame(
            ("copy", np.array(copies)),
            ours,
            parameter=zip(job.source.input_names, draws, strict=True),
            output=self.outputs.items(),
        )

    def plot(self, ax: "Axes | None" = None, *, result: str = "objective") -> "Axes":
        """Draws a histogram on `ax` or on new axes, and returns those.

        `result` is "objective", an output's name or, under a commitment, "regret". A copy that has
        no value for it is left out.
        """
        from ..report.axes import histogram

        run, job = self._outcome, self._outcome.job
        results = ("objective", *job.outputs.names, *["regret"] * bool(job.commitment))
        choice("result", result, results)
        summary = statistics(run)
        if result in job.outputs.names:
            column = job.outputs.names.index(result)
            values = Sample.of_extra(run.records, "outputs", self.samples, column)
            planned = summary["outputs"][column]["nominal"]
        elif result == "regret":
            values, planned = Sample.of_extra(run.records, "regret", self.samples), None
        else:
            values, planned = run.objectives, summary["nominal"]["objective"]
            result = summary["model"]["objective_name"]
        return histogram(ax, values, planned, result, self.samples)

    def to_csv(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        title: str | None = None,
        unit: str | None = None,
    ) -> None:
        """Writes the variables' statistics: as CSV, or as TSV or xlsx if `path` is named so.

        An xlsx workbook also has sheets for the summary, the plan, the shadow prices and the risks.
        See `to_html` for their `title` and `unit`.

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
        rows = list(map(operator.itemgetter(*STATISTICS), variables))
        write_table(path, STATISTICS, rows, lambda: self._sheets(title, unit))

    def _sheets(self, title: str | None, unit: str | None) -> list[Sheet]:
        from ..report.sheets.study import study_sheets

        job = self._outcome.job
        nominal = as_solution(job.nominal, job.model)
        objectives = self._outcome.objectives
        return study_sheets(self.summary(), job.model, nominal, objectives, title, unit)

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        unit: str | None = None,
    ) -> str:
        """Returns the report as one page that opens offline, and writes it to `path` if given.

        `title` heads the page. `unit` is that of the objective, such as "$" or "kWh".
        """
        page = self._page(standalone=True, title=title, unit=unit)
        if path is not None:
            write_file(Path(path), page.encode())
        return page

    def to_text(
        self, *, details: bool = False, title: str | None = None, unit: str | None = None
    ) -> str:
        """Returns the report as text. It fits on one screen, as `print(study)` does, unless
        `details` asks for the findings and the tables too. See `to_html` for `title` and `unit`."""
        from ..report.terminal.study import study_text

        return study_text(self.summary(), details=details, title=title, unit=unit)

    def __str__(self) -> str:
        return self.to_text()

    def __repr__(self) -> str:
        """Shows the study without solving anything, so with its findings only if they are known."""
        from ..report.terminal.study import study_text

        return study_text(statistics(self._outcome)) if self._summary is None else str(self)

    def _repr_html_(self) -> str:
        return self._page(standalone=False)

    def _page(self, *, standalone: bool, title: str | None = None, unit: str | None = None) -> str:
        from ..report.html.pages import study_page

        return study_page(
            self.summary(),
            self.noise,
            self._outcome.objectives,
            self._advice,
            standalone=standalone,
            title=title,
            unit=unit,
        )

    @functools.cached_property
    def _advice(self) -> Advice:
        return advise(self._outcome, self.summary())


def outcome_of(study: Study) -> Outcome:
    """Returns the run behind a study, for the analyses that build on one."""
    return study._outcome  # noqa: SLF001
