"""The default model with terms that tie a day's visits together, to measure whether any would earn its cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.assignment.models.interface import ModelContext, ScoredDay
from stream_app.assignment.models.paper import features
from stream_app.places.groups import GROUPS, group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats
from stream_app.records.stays import Stay
from stream_app.records.times import DAY_S
from stream_app.training.labelled_days import Person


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
        return scored and replace(scored, programme=replace(scored.programme, pair=self.pair))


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
