"""A progress bar for work that a library call does before it solves anything."""

import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

DELAY_SECONDS = 0.5  # The bar appears after this many seconds.


class DelayedProgressBar:
    """A context manager that shows how many of `total` steps are done.

    The bar appears only in a terminal or a notebook, and only if the work is slow. It is erased on
    exit.
    """

    def __init__(self, label: str, total: int) -> None:
        self.label = label
        self.total = total
        self.began = time.monotonic()
        self.bar: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.stop()

    def update(self, done: int) -> None:
        """Records that `done` steps are finished in all."""
        if self.bar is None and time.monotonic() - self.began >= DELAY_SECONDS:
            self.bar = self._start_bar()
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], completed=done, refresh=True)

    def _start_bar(self) -> "Progress":
        from rich import progress
        from rich.console import Console
        from rich.file_proxy import FileProxy

        console = Console(stderr=True)
        # Rich redirects stderr while it shows a bar, and two bars would garble each other.
        has_other_bar = isinstance(sys.stderr, FileProxy)
        bar = progress.Progress(
            progress.TextColumn(self.label),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            disable=has_other_bar or not (console.is_terminal or console.is_jupyter),
        )
        bar.add_task(self.label, total=self.total)
        bar.start()
        return bar
