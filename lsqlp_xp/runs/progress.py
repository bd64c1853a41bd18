"""How far a study has got, and what was last asked of it."""

import dataclasses
from typing import Any

from ..batch.chunk import Chunk
from ..batch.tally import Tally

USUAL_TAIL = 0.05


@dataclasses.dataclass
class Progress:
    tally: Tally
    requested: int
    until: float | None = None
    finished: bool = False
    devices: tuple[str, ...] = ()
    engines: tuple[str, ...] = ()
    # What counts as risk. Like `until`, these change no copy, so a resumed run may change them.
    threshold: float | None = None
    tail: float = USUAL_TAIL

    @property
    def expected(self) -> int:
        """About how many more copies it will take. A share needs 1 / until^2 at worst."""
        enough = self.requested if self.until is None else max(self.until, 1e-9) ** -2
        return int(max(min(self.requested, enough) - self.tally.copies, 0))

    def after(self, chunk: Chunk) -> "Progress":
        return dataclasses.replace(
            self,
            tally=self.tally.merged(chunk.tally),
            devices=tuple(sorted({*self.devices, *chunk.devices})),
            engines=tuple(sorted({*self.engines, chunk.engine})),
        )

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"copies": self.tally.copies, "tally": self.tally.to_json()}
