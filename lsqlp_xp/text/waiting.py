"""A progress bar for work that a library call does before it solves anything."""

import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 0.5  # the seconds after which the bar appears


class Waiting:
    """Shows on a terminal or in a notebook how much of some work is done, and leaves no trace."""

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
        if self.bar is None and time.monotonic() - self.began >= PATIENCE:
            self.bar = self._started()
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], completed=done, refresh=True)

    def _started(self) -> "Progress":
        from rich import progress
        from rich.console import Console
        from rich.file_proxy import FileProxy

        console = Console(stderr=True)
        is_taken = isinstance(sys.stderr, FileProxy)  # by a bar of the caller's
        bar = progress.Progress(
            progress.TextColumn(self.label),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            disable=is_taken or not (console.is_terminal or console.is_jupyter),
        )
        bar.add_task(self.label, total=self.total)
        bar.start()
        return bar
