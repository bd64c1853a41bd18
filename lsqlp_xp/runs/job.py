"""A `Job` holds the fixed facts of a study. A store saves them, and workers receive them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..batch.ensemble import Ensemble
from ..batch.monitoring import MonitoredConstraints, monitored_constraints, moved_rows
from ..batch.results import Extra
from ..models.origins import auxiliary_rows_of
from ..solvers.base.instances import Answers
from ..uncertainty.commitment import Commitment
from ..uncertainty.source import Source


@dataclass(frozen=True)
class Scope:
    """What a study counts and records. It is stored, so a resumed study goes on as it began."""

    bounds: bool = True  # The bounds that the nominal plan breaks are counted, beside the rows.
    equalities: bool = True  # So are the equalities that it misses by more than the noise.
    committed_plan: bool = False  # The whole nominal plan is tried even under a commitment.
    integrality: bool = True  # The model's count of relaxed integer variables is known.
    strict_check: bool = True  # The copies passed the check that docs/guarantees.md describes.


@dataclass(frozen=True, eq=False)
class Counting:
    """What gives the entries of a stored tally their meaning."""

    monitored: MonitoredConstraints
    signature_weights: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(Ensemble):
    """The ensemble that a study reports on, which includes any commitment.

    Attributes
    ----------
    source
        What the user said is uncertain.
    keep
        The copies whose index is below this have their x kept.
    scope, counting
        What is counted. Only a job that was read from a store has a `counting`.
    uncommitted
        Under a commitment, the same copies without it. The regret is measured against those.
    """

    source: Source
    keep: int
    scope: Scope = Scope()
    counting: Counting | None = None
    uncommitted: Ensemble | None = None

    def under(self, commitment: Commitment | None, nominal: Answers | None = None) -> "Job":
        """Returns this job with some variables committed. `nominal` is the solution of the
        committed model, if that is known already."""
        if commitment is None:
            return self
        committed = self.committed(commitment, nominal)
        return replace(
            self,
            **{field.name: getattr(committed, field.name) for field in fields(committed)},
            uncommitted=replace(self.with_copies(self.perturbation), outputs=self.outputs),
        )

    def with_source(self, source: Source) -> "Job":
        """Returns this job with its copies taken from another source."""
        given = self.given
        job = replace(
            self,
            source=source,
            perturbation=source.perturbation(given.model),
            nominal=given.nominal,
            outputs=given.outputs,
        )
        return job.under(self.commitment, self.nominal)

    @property
    def given(self) -> Ensemble:
        """The copies of the model as the user gave it, without any commitment."""
        return self.uncommitted or self

    @property
    def extra_shapes(self) -> dict[Extra, tuple[int, ...]]:
        """The shape of each array that is kept of every copy, beside its status and objective."""
        shapes: dict[Extra, tuple[int, ...]] = {
            "inputs": (len(self.source.input_names),),
            "outputs": (len(self.outputs),),
            "regret": () if self.commitment else (0,),
        }
        return {name: shape for name, shape in shapes.items() if shape != (0,)}

    @property
    def tries_plan(self) -> bool:
        """Whether it counts the copies in which the nominal plan misses a limit. Under a commitment
        nobody follows that plan whole."""
        is_whole = self.commitment is None or self.scope.committed_plan
        return self.has_plan and is_whole and not self.moves_nonlinear_constraint

    @cached_property
    def moves_nonlinear_constraint(self) -> bool:
        """Whether the copies differ in a constraint that holds an absolute value or a maximum.
        Only a solve tells if a plan keeps that, since its auxiliary variables must move."""
        rows = auxiliary_rows_of(self.model).in_constraints
        moved = self.perturbation.nominal.with_values(self.perturbation.differs)
        return bool(rows and moved_rows(moved)[rows].any())

    @cached_property
    def signature_weights(self) -> np.ndarray:
        return self.counting.signature_weights if self.counting else super().signature_weights

    @cached_property
    def monitored(self) -> MonitoredConstraints:
        if self.counting:
            return self.counting.monitored
        if not self.tries_plan:
            return MonitoredConstraints.nothing()
        return monitored_constraints(
            self.perturbation,
            self.nominal,
            self.scale_factors,
            bounds=self.scope.bounds,
            equalities=self.scope.equalities,
        )
