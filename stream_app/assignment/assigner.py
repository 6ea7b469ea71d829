"""The assign step. It updates a user's model in place, and returns the records to publish."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from stream_app.assignment.candidates import Span
from stream_app.assignment.close_day import close_day
from stream_app.assignment.history import History
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.interface import Model, ModelContext
from stream_app.assignment.models.paper import PaperModel
from stream_app.assignment.publisher import VisitPublisher
from stream_app.assignment.user_model import MAX_ENTRIES, UserModel
from stream_app.assignment.verdicts import add_label, add_place, judge_visit
from stream_app.places.index import PlaceIndex
from stream_app.records.day_sessions import DaySession, SolverInput, StayEvent
from stream_app.records.errors import InputError, RecordError
from stream_app.records.feedback import AddPlace, Feedback, Forget, Label
from stream_app.records.places import Place
from stream_app.records.rejected import Rejected
from stream_app.records.stays import Stay
from stream_app.records.visits import Presence, Visit, visit_id


@dataclass(slots=True)
class AssignerOutput:
    """The records that one step produced, and whether its solve was proven optimal."""

    visits: list[Visit] = field(default_factory=list)
    presence: list[Presence] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)
    optimal: bool = True
    changed: bool = False
    """The user's model has to be saved."""


class Assigner:
    """Turns a user's day sessions, stay events and feedback into visits and presence.

    `personal` holds each user's declared places. `model` is "default", "paper" or a Model, and `weights` is a file from
    `sojourn fit`.
    """

    def __init__(
        self,
        places: PlaceIndex,
        personal: Mapping[str, Sequence[Place]],
        model: str | Model = "default",
        weights: Path | None = None,
    ) -> None:
        self.places, self.personal = places, personal
        if weights and model != "default":
            raise InputError("fitted weights belong to the default model")
        if model == "default":
            model = DefaultModel(Weights.read(weights))
        elif model == "paper":
            model = PaperModel()
        elif isinstance(model, str):
            raise InputError(f"there is no model {model!r}: choose default or paper")
        self.model: Model = model

    def step(self, user: UserModel, message: SolverInput, labelled_span: Span | None = None) -> AssignerOutput:
        """Apply one message to the user's model, and return the records to publish.

        A tracker message no newer than the last closed day is ignored. `labelled_span` is the time, in epoch seconds,
        for which the user's labels list every visit.
        """
        if isinstance(message, DaySession | StayEvent) and message.sequence <= user.sequence:
            return AssignerOutput()
        if isinstance(message, StayEvent):
            return AssignerOutput(presence=[self._presence(user, message)])
        user.cached_history = None
        if not isinstance(message, DaySession):
            return self._feedback(user, message)
        publisher = VisitPublisher(user)
        user.sequence = message.sequence
        optimal = close_day(publisher, message, self.model, partial(self.context, user), labelled_span)
        return AssignerOutput(publisher.visits(), optimal=optimal, changed=True)

    def context(self, user: UserModel, history: History | None = None) -> ModelContext:
        """Gather what a model may know of this user: the places, and `history` or else their whole history."""
        personal = [*self.personal.get(user.user_id, ()), *user.own_places.values()]
        return ModelContext(user.user_id, self.places, personal, history or History(user.history.values(), user.places))

    def _presence(self, user: UserModel, event: StayEvent) -> Presence:
        stay, ended = Stay.of(event.stay), event.type == "departed"
        context = self.context(user, user.cached_history)
        user.cached_history = context.history
        prediction = self.model.predict_stay(stay, ended, context)
        return Presence(
            event=event.type,
            visit_id=visit_id(user.user_id, str(stay.start_s)),
            user_id=user.user_id,
            start=event.stay.start,
            end=event.stay.end if ended else None,
            lat=stay.lat,
            lon=stay.lon,
            **prediction._asdict(),
        )

    def _feedback(self, user: UserModel, feedback: Feedback) -> AssignerOutput:
        publisher = VisitPublisher(user)
        try:
            if isinstance(feedback, Forget):
                user.clear()
            elif isinstance(feedback, AddPlace):
                add_place(user, feedback)
            elif isinstance(feedback, Label):
                add_label(publisher, feedback, partial(self._place, user))
            else:
                judge_visit(publisher, feedback, partial(self._place, user))
        except RecordError as error:
            return AssignerOutput(rejected=[Rejected.of(error, feedback.encode(), user.user_id)])
        if len(user.history) > 1.25 * sum(MAX_ENTRIES.values()):  # a new day trims too, but none may come
            user.trim()
        return AssignerOutput(publisher.visits(), changed=True)

    def _place(self, user: UserModel, place_id: str) -> Place:
        declared = (place for place in self.personal.get(user.user_id, ()) if place.id == place_id)
        place = user.own_places.get(place_id) or next(declared, None) or self.places.get(place_id)
        if place := place or user.places.get(place_id):
            return place
        for place in self.model.discover_places(self.context(user)):
            if place.id == place_id:
                return place
        raise RecordError("unknown_place", "no place has that id, in the places file or among the user's own")
