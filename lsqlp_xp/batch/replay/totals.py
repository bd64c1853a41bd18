"""Makes a `Tally` from the sums that kernels/src/study/count.h writes, in a row for each task."""

import itertools

import numpy as np

from ...models.arrays import Array, namespace, to_numpy
from ...models.status import FEASIBLE, OPTIMAL
from ..ensemble import Ensemble
from ..tally import Tally


class Totals:
    """The layout of such a row. Its sums of x are taken about `centre`."""

    def __init__(self, ensemble: Ensemble, centre: np.ndarray) -> None:
        m, n = ensemble.model.shape
        # The kernels count each status whose code is below FEASIBLE, which only a search returns.
        lengths = {"counts": FEASIBLE, "violated": 1}
        lengths |= dict.fromkeys(("sum", "squares", "least", "greatest", "in_use"), n)
        lengths |= dict.fromkeys(("broken", "alarmed", "worst"), len(ensemble.monitored.variables))
        lengths["blame"] = n + m
        ends = zip(lengths, itertools.accumulate(lengths.values()), strict=True)
        self.parts = {name: slice(end - lengths[name], end) for name, end in ends}
        self.length = sum(lengths.values())
        self.centre = centre

    def tally(self, rows: Array, plans: np.ndarray) -> Tally:
        """Combines the rows on their device, so that only one row has to be fetched."""
        xp = namespace(rows)
        whole = xp.sum(rows, axis=0)
        for name, extreme in (("least", xp.min), ("greatest", xp.max), ("worst", xp.max)):
            whole[self.parts[name]] = extreme(rows[:, self.parts[name]], axis=0)
        whole = to_numpy(whole)
        totals = {name: whole[part] for name, part in self.parts.items()}
        sums = totals.pop("sum")
        solved = totals["counts"][OPTIMAL]
        shift = sums / max(solved, 1)
        totals["squares"] = np.maximum(totals["squares"] - sums * shift, 0.0)
        totals["counts"] = np.append(totals["counts"], 0.0)
        totals["violated"] = totals["violated"][0]
        return Tally(**totals, mean=self.centre + shift if solved else 0 * shift, plans=plans)
