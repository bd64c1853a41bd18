"""Defines the ways in which a `Decision` and a `Comparison` show themselves."""

import os
from abc import ABC, abstractmethod
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...formats.saving import write_file
from ...report.plans.sections import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Presentation(ABC):
    """Gives a result its page, its text and its plot. Each method imports what it needs only when
    it is called, since Matplotlib and Rich load slowly."""

    @abstractmethod
    def _report(self, title: str | None = None, unit: str | None = None) -> Report: ...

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
        from ...report.plans import layouts

        page = layouts.page(self._report(title, unit), standalone=True)
        if path is not None:
            write_file(Path(path), page.encode())
        return page

    def to_text(
        self, *, details: bool = False, title: str | None = None, unit: str | None = None
    ) -> str:
        """Returns the report as text, which fits on one screen unless `details` asks for all."""
        from ...report.terminal.plans import show_plans
        from ...text.console import as_text

        rest = "For the rest, print to_text(details=True), or write to_html(path)."
        return as_text(partial(show_plans, details=details, rest=rest), self._report(title, unit))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws each plan's mean objective and its likely range, and returns the axes."""
        from ...report.plans import layouts

        return layouts.draw(ax, self._report())

    def _repr_html_(self) -> str:
        from ...report.plans import layouts

        return layouts.page(self._report(), standalone=False)

    def __str__(self) -> str:
        return self.to_text()
