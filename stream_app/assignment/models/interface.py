"""What a model is: something that turns a day's stays into scores. The programme does the choosing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from stream_app.assignment.history import History
from stream_app.assignment.place_options import PlaceOptions
from stream_app.assignment.programme.problem import Programme
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.records.visits import Alternative

MAX_ALTERNATIVES = 5


@dataclass(frozen=True)
class ModelContext:
    """All that a model may know besides the day itself: the map, and this one user."""

    user_id: str
    index: PlaceIndex
    personal: Sequence[Place]
    history: History
    added: Sequence[Place] = ()
    """Those of the personal places that the user has added as feedback, which is to say what a spot is."""
    discovered: Sequence[Place] | None = None
    """The home, workplace and regular spots, if they have been looked for already."""


class Candidate(NamedTuple):
    """A possible visit: one stay or several as one, and the number of their run."""

    stay: Stay
    run: int


@dataclass(frozen=True)
class ScoredDay:
    """A day's candidate visits, the places that each could be at, and the programme that chooses among them."""

    candidates: list[Candidate]
    options: PlaceOptions
    programme: Programme
    chance: Floats
    """For each option: the chance that its candidate is a visit, and to that place."""


class Prediction(NamedTuple):
    """The place chosen for a visit, its chance from 0 to 1, and the next likeliest places."""

    place: Place | None
    confidence: float
    alternatives: list[Alternative]


class Model(Protocol):
    """Scores stays and places. The default model and the paper's both implement it."""

    @property
    def own_place_reach_m(self) -> float:
        """How far from its pin a personal place that is neither home nor work can change a stay's scores."""

    @property
    def min_visit_s(self) -> float | None:
        """If set, every stop this long is a visit, and none shorter."""

    def score_day(self, runs: list[list[Stay]], context: ModelContext) -> ScoredDay | None:
        """Return the day's candidates with their scores, or None if there are none.

        Stays may be joined only within a run.
        """

    def continues(self, stay: Stay, following: Stay) -> bool:
        """Return whether two neighbouring stays are more likely one visit than not, whatever the map says."""

    def is_linked(self, stay: Stay, following: Stay) -> bool:
        """Return whether two neighbouring stays must be solved together, even across midnight."""

    def likeliest_span(self, stay: Stay) -> Stay:
        """Return the stay without the silence at its end, if the user more likely spent that elsewhere."""

    def merges(self, visit: Stay, following: Stay) -> bool:
        """Return whether two visits to one place, with no other between them, should be published as one."""

    def predict_stays(self, stays: Sequence[tuple[Stay, bool]], context: ModelContext) -> list[Prediction]:
        """Return the best place for each stay on its own, for presence. Each comes with whether it has ended."""

    def discover_places(self, context: ModelContext) -> list[Place]:
        """Return personal places, such as a home, that the history shows and the user has not declared."""


def prediction_of(options: PlaceOptions, chance: Floats, option: int) -> Prediction:
    """Describe one option as a Prediction, with its stay's likeliest other places as alternatives."""
    among, alternatives = options.of(options.stay.item(option)), list[Alternative]()
    for at in (-chance[among]).argsort(kind="stable")[: MAX_ALTERNATIVES + 2].tolist():
        other = among.start + at
        if other != option and len(alternatives) < MAX_ALTERNATIVES and (place := options.fields(other)):
            alternatives.append(Alternative(**place, confidence=_floored(chance.item(other))))
    return Prediction(options.place(option), _floored(chance.item(option)), alternatives)


def _floored(chance: float) -> float:
    """Round down to thousandths, so that a visit's chances never sum above 1 and only a verdict is certain."""
    return min(999, int(chance * 1000)) / 1000
