"""The default model with less or more that ties a day's visits together, to measure what each part earns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.models.default.joins import PlaceAgreement
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.assignment.models.default.place_features import Evidence
from stream_app.assignment.models.interface import ModelContext, ScoredDay
from stream_app.assignment.models.paper import features
from stream_app.places.groups import GROUPS, group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S
from stream_app.training.labelled_days import Person


@dataclass(frozen=True)
class EachStayAlone(DefaultModel):
    """The default model with no joins: each of the tracker's stays is kept and named on its own."""

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Score each stay as a run of its own."""
        scored = super().score_day([[stay] for run in runs for stay in run], context)
        return scored and replace(scored, programme=replace(scored.programme, pair=None))


@dataclass(frozen=True)
class WithoutPairs(DefaultModel):
    """The default model, less its term for stays at one spot."""

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Score the day as the default model does, and take the pair scores out."""
        scored = super().score_day(runs, context)
        return scored and replace(scored, programme=replace(scored.programme, pair=None))


@dataclass(frozen=True)
class JoinsWithoutPlaces(DefaultModel):
    """The default model, with stays joined first, as where there is no map, and named afterwards."""

    def agreements(self, evidence: Evidence) -> list[PlaceAgreement]:
        """Return that the map says nothing."""
        return [PlaceAgreement()] * (len(evidence.stays) - 1)

    def merges(self, visit: Stay, following: Stay) -> bool:
        """Return False, whatever their places."""
        return False


@dataclass(frozen=True)
class WithPaperTerms(DefaultModel):
    """The default model, plus the paper's terms for pairs of categories and for the number of visits."""

    pair_weight: float = 0.0
    length_weight: float = 0.0

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Score the day as the default model does, and add the paper's terms to its programme."""
        if (scored := super().score_day(runs, context)) is None:
            return None
        stays = StayColumns([candidate.stay for candidate in scored.candidates])
        found = features(stays, scored.options, context.history, len(context.index.categories))
        pair = self.pair_weight * found.pair.sum(axis=2) if self.pair_weight else None
        programme = replace(
            scored.programme, category=found.category, pair=pair, length=self.length_weight * found.length
        )
        return replace(scored, programme=programme)


@dataclass(frozen=True)
class WithGroupPairs(DefaultModel):
    """The default model, plus a score for each pair of category groups in a day."""

    pair: Floats | None = None
    """By category group."""

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Score the day as the default model does, and add the pair scores to its programme."""
        scored = super().score_day(runs, context)
        return scored and replace(
            scored, programme=replace(scored.programme, category=scored.options.group, pair=self.pair)
        )


def group_affinity(people: Sequence[Person], index: PlaceIndex) -> Floats:
    """Return, group x group, the log of how much more often than by chance one follows another within half a day."""
    counts = np.zeros((len(GROUPS), len(GROUPS)))
    for person in people:
        places = ((label.start.timestamp(), index.get(label.place_id or "")) for label in person.labels)
        visits = [(start_s, group_of(place.category or "")) for start_s, place in places if place]
        for at, (start_s, group) in enumerate(visits):
            for later_s, later in visits[at + 1 :]:
                if later_s - start_s > DAY_S / 2:
                    break
                counts[group, later] += 1
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(1, counts.sum())
    affinity: Floats = np.log((counts + 10) / (expected + 10))
    return affinity
