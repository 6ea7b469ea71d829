"""Training examples: each labelled day as the model would see it, knowing only the days before."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

import numpy as np

from stream_app.assignment.candidates import StayColumns, join_stays
from stream_app.assignment.history import History, HistoryEntry
from stream_app.assignment.models.default.joins import join_features, stop_positions
from stream_app.assignment.models.default.place_features import Evidence, PlaceFeatures
from stream_app.assignment.models.default.stay_features import stay_features
from stream_app.assignment.models.interface import ModelContext
from stream_app.places.groups import HOME, WORK, personal_group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats, Ints
from stream_app.records.fixes import Upload
from stream_app.records.stays import Stay
from stream_app.tracking.tracker import Tracker
from stream_app.training.augmentation import AUGMENTATIONS, Augmentation, with_phone
from stream_app.training.dataset import Dataset
from stream_app.training.labelled_days import LabelledDay, Person, labelled_days

NO_VISIT = -1


@dataclass(frozen=True)
class DayExample:
    """One day's place and stay features, with the right answer for each stay."""

    place_features: PlaceFeatures
    stay: Floats
    """Without its `fit` column, which needs the place weights."""
    firsts: Ints
    answer: Ints
    """For each stay: the true option, or NO_VISIT."""


@dataclass
class Examples:
    """The examples for all three models: pairs of stays for joins, and days for stays and places."""

    joins: list[list[float]] = field(default_factory=list)
    same_visit: list[bool] = field(default_factory=list)
    days: list[DayExample] = field(default_factory=list)

    @classmethod
    def pooled(cls, parts: Iterable["Examples"]) -> "Examples":
        """Put several sets of examples together as one."""
        whole = cls()
        for part in parts:
            whole.joins += part.joins
            whole.same_visit += part.same_visit
            whole.days += part.days
        return whole


def examples_by_person(dataset: Dataset) -> Iterator[tuple[str, Examples]]:
    """Yield each user's id and examples, made from their labelled days under every augmentation."""
    maps = {it.map for it in AUGMENTATIONS}
    indexes = {change: PlaceIndex(change(dataset.places) if change else dataset.places) for change in maps}
    tracker = Tracker(timezone=dataset.timezone)
    for person in dataset.people:
        examples, days = Examples(), {}
        for augmentation in AUGMENTATIONS:
            if augmentation.phone not in days:
                sessions = with_phone(_labelled_part(person), augmentation.phone).sessions(tracker)
                days[augmentation.phone] = [day for day in labelled_days(sessions, person.labels) if day.stays]
                _add_joins(examples, days[augmentation.phone])
            examples.days += _day_examples(person, days[augmentation.phone], augmentation, indexes[augmentation.map])
        yield person.user_id, examples


def _labelled_part(person: Person) -> Person:
    until_s = person.labels[-1].end.timestamp() + 3600 if person.labels else 0
    return replace(person, uploads=[upload for upload in person.uploads if _first_time_s(upload) <= until_s])


def _first_time_s(upload: Upload) -> float:
    time_s, *_ = upload.fixes[0]
    return time_s


def _stops(day: LabelledDay) -> list[Stay]:
    return [day.stays[at] for at in stop_positions(day.stays)]


def _add_joins(examples: Examples, days: Sequence[LabelledDay]) -> None:
    for day in days:
        for stay, following in pairwise(_stops(day)):
            visit, other = day.true_visit(stay), day.true_visit(following)
            if (visit or other) and (features := join_features(stay, following)):
                examples.joins.append(features)
                examples.same_visit.append(visit == other)


def _day_examples(
    person: Person, days: Sequence[LabelledDay], augmentation: Augmentation, index: PlaceIndex
) -> Iterator[DayExample]:
    personal = list(person.personal) if augmentation.declares else []
    places = person.places(index, augmentation.declares)
    roles = {place.id: personal_group_of(place.category, place.name) for place in person.personal}
    entries: list[HistoryEntry] = []
    for number, day in enumerate(days):
        # Joined as the labels say, so that the examples do not depend on any weights.
        stays = [
            join_stays(list(parts))
            for _, parts in groupby(_stops(day), lambda stay: day.true_visit(stay) or stay)  # noqa: B023
        ]
        if not stays:
            continue
        evidence = Evidence(StayColumns(stays), ModelContext(person.user_id, index, personal, History(entries)))
        options = evidence.options
        answer = np.full(len(stays), NO_VISIT)
        for at, stay in enumerate(stays):
            if visit := day.true_visit(stay):
                among, role = options.of(at), roles.get(visit.place_id or "")
                right = options.key[among] == hash(visit.place_id)
                if not augmentation.declares and role in (HOME, WORK):
                    right = options.group[among] == role
                answer[at] = among.start + right.argmax()  # nowhere, if the true place is not on offer
        stay_columns = stay_features(evidence, np.zeros(len(stays)))
        yield DayExample(evidence.place_features, stay_columns, options.firsts, answer)
        if number < augmentation.labelled_days:
            entries += day.history_entries(places)
        else:
            entries += [HistoryEntry.of(stay, "unlabelled") for stay in stays]
