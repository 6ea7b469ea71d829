"""One day of one person, with the history that a method may know for it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from stream_app.assignment.history import History, HistoryEntry
from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.models.paper import PaperDay
from stream_app.evaluation.study import Study
from stream_app.places.index import PlaceIndex
from stream_app.records.times import DAY_S
from stream_app.training.labelled_days import LabelledDay, Person, VisitSpan, labelled_days

_APART_S = 364 * DAY_S  # whole weeks, so that pooled people share no day but keep their weekdays


class Subject:
    """A person's labelled days, as each of the two detectors sees them."""

    def __init__(self, study: Study, person: Person) -> None:
        self.person, self.index, self.weights = person, study.index, study.weights[person.user_id]
        labels = [*person.labels, *person.truth]
        days = {name: labelled_days(sessions[person.user_id], labels) for name, sessions in study.sessions.items()}
        numbers = [at for at in range(len(days["paper"])) if any(each[at].truth for each in days.values())]
        self.days = {name: [each[at] for at in numbers] for name, each in days.items()}
        places = person.places(study.index)
        self.entries_by_day = {name: [day.history_entries(places) for day in each] for name, each in self.days.items()}

    def __len__(self) -> int:
        return len(self.days["paper"])


class PooledHistory:
    """One history, for each detector, made of the labels of some days of some people."""

    def __init__(self, days: Sequence[tuple[Subject, Iterable[int]]]) -> None:
        entries: dict[str, list[HistoryEntry]] = {"default": [], "paper": []}
        for position, (subject, numbers) in enumerate(days):
            shift_s = position * _APART_S
            for number in numbers:
                for detector, entries_by_day in subject.entries_by_day.items():
                    entries[detector] += (
                        it._replace(start_s=it.start_s + shift_s, end_s=it.end_s + shift_s)
                        for it in entries_by_day[number]
                    )
        self.by_detector = {detector: History(each) for detector, each in entries.items()}


@dataclass(eq=False)
class Case:
    """One day of one subject, by its number, and the history that a method may use for it."""

    subject: Subject
    number: int
    history: PooledHistory

    @property
    def index(self) -> PlaceIndex:
        """The index of the common places."""
        return self.subject.index

    @property
    def weights(self) -> Weights:
        """The default model's weights for this subject, fitted on other people."""
        return self.subject.weights

    def day(self, detector: str = "paper") -> LabelledDay:
        """Return the day's stays and true visits, as the named detector sees them."""
        return self.subject.days[detector][self.number]

    def context(self, detector: str = "paper") -> ModelContext:
        """Return what a model may know for this day, with the history that the named detector gives."""
        person = self.subject.person
        return ModelContext(person.user_id, self.index, person.personal, self.history.by_detector[detector])

    @cached_property
    def paper_day(self) -> PaperDay:
        """The day's options and features under the paper's model."""
        return PaperDay.of(self.day().stays, self.context())


Predictor = Callable[[Case], list[VisitSpan]]
Method = Callable[[Sequence[Case]], Predictor]
"""Learns what it can from cases whose answers it may see."""
