"""`Progress` says how far a study has got, and what was last asked of it."""

import dataclasses

from ..batch.results import Batch
from ..batch.tally import Tally
from ..models.arrays import real_number, whole_number
from ..models.model import constraint_count
from .job import Job

USUAL_SAMPLES = 10_000
USUAL_TAIL = 0.05


def checked_settings(seed: int, tail: float, threshold: float | None) -> tuple[int, float | None]:
    """Checks these arguments of a study or a decision, and returns the seed and the threshold."""
    threshold = None if threshold is None else real_number("threshold", threshold)
    if not 0 < real_number("tail", tail) < 1:
        raise ValueError(f"tail is a share between 0 and 1, such as 0.05, not {tail!r}")
    if (seed := whole_number("seed", seed, 0)) >= 2**64:
        raise ValueError(f"seed must be below 2**64, not {seed}")
    return seed, threshold


@dataclasses.dataclass
class Progress:
    """The state of a study between two chunks.

    Attributes
    ----------
    tally
        The statistics of the copies so far.
    finished
        Whether the run came to its end.
    devices, engines
        The names of all that have solved copies.
    requested, until, threshold, tail
        These are the arguments `samples`, `until`, `threshold` and `tail` of `study`. They change
        no copy, so a resumed run may change them.
    """

    tally: Tally
    requested: int = USUAL_SAMPLES
    until: float | None = None
    finished: bool = False
    devices: tuple[str, ...] = ()
    engines: tuple[str, ...] = ()
    threshold: float | None = None
    tail: float = USUAL_TAIL

    @classmethod
    def at_start(cls, job: Job, requested: int = USUAL_SAMPLES) -> "Progress":
        m, n = constraint_count(job.model), job.model.shape[1]
        return cls(Tally.empty(m, n, len(job.monitored.variables)), requested)

    def asked(
        self, samples: int | None, until: float | None, threshold: float | None, tail: float
    ) -> "Progress":
        """Returns this progress with what a call of `study` asks for. What the call leaves at its
        default stays as it was, but a new `samples` cancels an earlier `until`."""
        changed = dataclasses.replace(self)
        if samples is not None or until is not None:
            changed.requested = max(samples or self.requested, self.tally.copies)
            changed.until = until
        if threshold is not None:
            changed.threshold = threshold
        if tail != USUAL_TAIL:
            changed.tail = float(tail)
        return changed

    @property
    def expected(self) -> int:
        """About how many more copies the run will take. `until` needs 1 / until^2 at most."""
        enough = self.requested if self.until is None else max(self.until, 1e-9) ** -2
        return int(max(min(self.requested, enough) - self.tally.copies, 0))

    def after(self, batch: Batch) -> "Progress":
        return dataclasses.replace(
            self,
            tally=self.tally.merged(batch.tally),
            devices=tuple(sorted({*self.devices, *batch.devices})),
            engines=tuple(sorted({*self.engines, batch.engine})),
        )

    def to_json(self) -> dict[str, object]:
        return vars(self) | {"copies": self.tally.copies, "tally": self.tally.to_json()}
