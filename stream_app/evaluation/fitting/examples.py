"""Training examples: each labelled day as the model would see it, knowing only the days before."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

import numpy as np

from stream_app.assignment.default.joins import join_features, stops
from stream_app.assignment.default.place_features import Choices, Evidence
from stream_app.assignment.default.stay_features import stay_features
from stream_app.assignment.history import Entry, Past
from stream_app.assignment.model import Context
from stream_app.assignment.stays import StayColumns, joined
from stream_app.evaluation.benchmark import Benchmark
from stream_app.evaluation.fitting.hardships import HARDSHIPS, Hardship, with_phone
from stream_app.evaluation.people import Day, Person, labelled_days
from stream_app.places.groups import HOME, WORK, personal_group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats, Ints
from stream_app.records.summary import Summary
from stream_app.tracking.step import Tracker

NO_VISIT = -1


@dataclass(frozen=True)
class DayExample:
    choices: Choices
    stay: Floats
    """Without its `fit` column, which needs the place weights."""
    firsts: Ints
    answer: Ints
    """For each stay: the true option, or NO_VISIT."""


@dataclass
class Examples:
    joins: list[list[float]] = field(default_factory=list)
    same_visit: list[bool] = field(default_factory=list)
    days: list[DayExample] = field(default_factory=list)

    @classmethod
    def pooled(cls, parts: Iterable["Examples"]) -> "Examples":
        whole = cls()
        for part in parts:
            whole.joins += part.joins
            whole.same_visit += part.same_visit
            whole.days += part.days
        return whole


def examples_by_person(benchmark: Benchmark) -> Iterator[tuple[str, Examples]]:
    maps = {it.map for it in HARDSHIPS}
    indexes = {change: PlaceIndex(change(benchmark.places) if change else benchmark.places) for change in maps}
    tracker = Tracker(timezone=benchmark.timezone, live=False)
    for person in benchmark.people:
        examples, days = Examples(), {}
        for hardship in HARDSHIPS:
            if hardship.phone not in days:
                sessions = with_phone(_labelled_part(person), hardship.phone).sessions(tracker)
                days[hardship.phone] = [day for day in labelled_days(sessions, person.labels) if day.stays]
                _add_joins(examples, days[hardship.phone])
            examples.days += _day_examples(person, days[hardship.phone], hardship, indexes[hardship.map])
        yield person.user_id, examples


def _labelled_part(person: Person) -> Person:
    until_s = person.labels[-1].end.timestamp() + 3600 if person.labels else 0
    return replace(person, uploads=[upload for upload in person.uploads if upload.fixes[0][0] <= until_s])


def _stops(day: Day) -> list[Summary]:
    return [day.stays[at] for at in stops(day.stays)]


def _add_joins(examples: Examples, days: Sequence[Day]) -> None:
    for day in days:
        for stay, following in pairwise(_stops(day)):
            visit, other = day.true_visit(stay), day.true_visit(following)
            if (visit or other) and (features := join_features(stay, following)):
                examples.joins.append(features)
                examples.same_visit.append(visit == other)


def _day_examples(person: Person, days: Sequence[Day], hardship: Hardship, index: PlaceIndex) -> Iterator[DayExample]:
    personal = list(person.personal) if hardship.declares else []
    places = {place.id: place for place in personal}
    places |= {label.place_id: place for label in person.labels if (place := index.get(label.place_id))}
    roles = {place.id: personal_group_of(place.category, place.name) for place in person.personal}
    history: list[Entry] = []
    for number, day in enumerate(days):
        # Joined as the labels say, so that the examples do not depend on any weights.
        stays = [joined(list(parts)) for _, parts in groupby(_stops(day), lambda stay: day.true_visit(stay) or stay)]  # noqa: B023
        if not stays:
            continue
        evidence = Evidence(StayColumns(stays), Context(person.user_id, index, personal, Past(history, places)))
        options = evidence.options
        answer = np.full(len(stays), NO_VISIT)
        for at, stay in enumerate(stays):
            if visit := day.true_visit(stay):
                among, role = options.of(at), roles.get(visit.place_id or "")
                right = options.key[among] == hash(visit.place_id)
                if not hardship.declares and role in (HOME, WORK):
                    right = options.group[among] == role
                answer[at] = among.start + right.argmax()  # nowhere, if the true place is not on offer
        stay_columns = stay_features(evidence, np.zeros(len(stays)))
        yield DayExample(evidence.choices, stay_columns, options.firsts, answer)
        if number < hardship.labelled_days:
            history += day.diary(person.user_id)
        else:
            history += [Entry.of(person.user_id, stay, "guessed") for stay in stays]
