"""What a model is: something that turns a day's stays into scores. The programme does the choosing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stream_app.assignment.history import Past
from stream_app.assignment.options import Options
from stream_app.assignment.programme.problem import Programme
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats
from stream_app.records.places import Place
from stream_app.records.summary import Summary
from stream_app.records.visits import Alternative

MAX_ALTERNATIVES = 5


@dataclass(frozen=True)
class Context:
    """All that a model may know besides the day itself: the map, and this one user."""

    user_id: str
    index: PlaceIndex
    personal: Sequence[Place]
    past: Past


class Candidate(NamedTuple):
    """A possible visit: the stays from `first` to `last`, as one."""

    stay: Summary
    first: int
    last: int


@dataclass(frozen=True)
class Scored:
    candidates: list[Candidate]
    options: Options
    programme: Programme
    chance: Floats
    """For each option: the chance that its candidate is a visit, and to that place."""


class Guess(NamedTuple):
    place: Place | None
    confidence: float
    alternatives: list[Alternative]


class Model(Protocol):
    def scored(self, runs: list[list[Summary]], context: Context) -> Scored | None:
        """Stays may be joined only within a run. Candidates count through all the runs. None if there are none."""

    def continues(self, stay: Summary, following: Summary) -> bool:
        """Whether the two are more likely one visit than not."""

    def merges(self, visit: Summary, following: Summary) -> bool:
        """Whether two visits to one place, with no other between them, should be published as one."""

    def live(self, stay: Summary, ended: bool, context: Context) -> Guess:
        """The best place for one stay on its own."""

    def discovered(self, context: Context) -> list[Place]:
        """Personal places that the user has not declared."""


def guess_of(options: Options, chance: Floats, option: int) -> Guess:
    among = options.of(int(options.stay[option]))
    ranked = among.start + np.argsort(-chance[among], kind="stable")[: MAX_ALTERNATIVES + 2]
    alternatives = [
        Alternative(**place, confidence=_floored(chance[other]))
        for other in ranked.tolist()
        if other != option and (place := options.fields(other))
    ]
    return Guess(options.place(option), _floored(chance[option]), alternatives[:MAX_ALTERNATIVES])


def _floored(chance: float) -> float:
    """Rounded down, so that a visit's chances never sum past 1 and only the user's word is certain."""
    return min(999, int(chance * 1000)) / 1000
