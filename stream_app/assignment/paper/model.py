"""The paper's model: each stay is one candidate, scored by weighted features."""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from stream_app.assignment.model import Candidate, Context, Guess, Scored, guess_of
from stream_app.assignment.options import Options
from stream_app.assignment.paper.features import Features, features
from stream_app.assignment.programme.problem import Programme
from stream_app.assignment.stays import StayColumns
from stream_app.places.sphere import Floats
from stream_app.records.places import Place
from stream_app.records.summary import Summary

RADIUS_M = 100.0
MOST_PLACES = 130  # the worst rank of a true place in the paper's data
_TIE_BREAK_PER_M = 1e-6  # no feature tells apart two places that the user has never visited
_NEVER = -1e3
_TEMPERATURE = 0.1  # the scores are no log-odds, so their softmax only ranks


class PaperWeights(NamedTuple):
    """The paper searches each over {0.1, 1}."""

    keep_near: float = 1.0
    keep_long: float = 1.0
    drop_far: float = 0.1
    drop_short: float = 1.0
    place: float = 1.0
    category: float = 1.0
    stay_length: float = 1.0
    transition: float = 0.1
    jaccard: float = 0.1
    visit_count: float = 1.0


@dataclass(frozen=True)
class PaperDay:
    """A day with its features worked out, so that a weight search need not repeat them."""

    stays: StayColumns
    options: Options
    features: Features

    @classmethod
    def of(cls, stays: list[Summary], context: Context) -> "PaperDay":
        columns = StayColumns(stays)
        options = Options(context.index, columns.points, MOST_PLACES, RADIUS_M, context.personal)
        categories = len(context.index.categories) - 1 + len({place.category for place in context.personal})
        return cls(columns, options, features(columns, options, context.past, categories))

    def unary_scores(self, weights: Floats) -> tuple[Floats, Floats]:
        """For keeping each stay, and for each option. Several rows of weights give a row for each."""
        found, options = self.features, self.options
        place = weights[..., 4:7] @ found.place.T - _TIE_BREAK_PER_M * options.distance_m
        # The paper has no visit without a place. Here one is possible where no place is in reach.
        place[..., options.firsts] = np.where(np.diff(options.firsts, append=len(options)) > 1, _NEVER, 0.0)
        return weights[..., 0:2] @ found.stay.T - weights[..., 2:4] @ (1 - found.stay.T), place

    def programme(self, weights: PaperWeights, first_order: bool = False) -> Programme:
        found, options, vector = self.features, self.options, np.array(weights)
        keep, place = self.unary_scores(vector)
        return Programme(
            start_s=self.stays.start_s,
            end_s=self.stays.end_s,
            keep=keep,
            stay=options.stay,
            place=place,
            category=found.category,
            pair=found.pair @ vector[7:9],
            length=found.length * vector[9],
            chain=first_order,
        )


@dataclass(frozen=True)
class PaperModel:
    weights: PaperWeights = PaperWeights()  # noqa: RUF009

    def scored(self, runs: list[list[Summary]], context: Context) -> Scored | None:
        stays = list(chain.from_iterable(runs))
        return self._scored(stays, context) if stays else None

    def continues(self, stay: Summary, following: Summary) -> bool:
        return False

    def merges(self, visit: Summary, following: Summary) -> bool:
        return False

    def live(self, stay: Summary, ended: bool, context: Context) -> Guess:
        scored = self._scored([stay], context)
        return guess_of(scored.options, scored.chance, int(scored.chance.argmax()))

    def discovered(self, context: Context) -> list[Place]:
        return []

    def _scored(self, stays: list[Summary], context: Context) -> Scored:
        day = PaperDay.of(stays, context)
        programme = day.programme(self.weights)
        chance, _ = day.options.shares(programme.place / _TEMPERATURE)
        return Scored([Candidate(stay, at, at) for at, stay in enumerate(stays)], day.options, programme, chance)
