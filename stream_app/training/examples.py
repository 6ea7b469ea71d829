"""Training examples: each labelled day as the model would see it, knowing only the days before."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import Self

import numpy as np

from stream_app.assignment.candidates import StayColumns, apart_m, join_stays
from stream_app.assignment.history import History, HistoryEntry
from stream_app.assignment.models.default.day_candidates import DayStays
from stream_app.assignment.models.default.discovery import places_to_offer
from stream_app.assignment.models.default.place_features import Evidence, PlaceFeatures
from stream_app.assignment.models.default.silences import is_contested, without_silence
from stream_app.assignment.models.default.stay_features import stay_features, usual_places
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Flags, Floats, Ints
from stream_app.records.fixes import time_of
from stream_app.records.geo import distance_m
from stream_app.records.places import Place
from stream_app.records.stays import Stay
from stream_app.tracking.tracker import Tracker
from stream_app.training.augmentation import Augmentation, augmentations_for, with_phone
from stream_app.training.dataset import Dataset
from stream_app.training.labelled_days import LabelledDay, Person, labelled_days

NO_VISIT = -1
BEFORE, AFTER, NEITHER = range(3)
_ONE_STOP_M, _AT_THE_SPOT_M = 40, 60


@dataclass(frozen=True)
class DayExample:
    """One day's stays, joined as the labels say, with their place and stay features and the right answers."""

    place_features: PlaceFeatures
    stay: Floats
    """Without its `fit` column, which needs the place weights."""
    firsts: Ints
    answer: Ints
    """For each stay: the true option, or NO_VISIT."""
    is_known: Flags
    """For each stay: whether the labels say if it was a visit."""


@dataclass(frozen=True)
class JoinExample:
    """One day's stays as the tracker gave them. Their join features need the place weights."""

    day: DayStays
    options: PlaceOptions
    place_features: PlaceFeatures
    uncharted: Floats
    same_visit: list[bool | None]
    """For each stay with the next. None where the labels do not say."""


@dataclass
class Examples:
    """The examples for all four models."""

    days: list[DayExample] = field(default_factory=list)
    joins: list[JoinExample] = field(default_factory=list)
    silences: list[tuple[list[float], int]] = field(default_factory=list)
    """The features of each, and its owner: BEFORE, AFTER or NEITHER."""

    @classmethod
    def pooled(cls, parts: Iterable[Self]) -> Self:
        """Put several sets of examples together as one."""
        whole = cls()
        for part in parts:
            whole.days += part.days
            whole.joins += part.joins
            whole.silences += part.silences
        return whole


def examples_by_person(dataset: Dataset) -> Iterator[tuple[str, Examples]]:
    """Yield each user's id and examples, made from their labelled days under every augmentation."""
    augmentations = augmentations_for(dataset)
    maps = {it.map for it in augmentations}
    indexes = {change: PlaceIndex(change(dataset.places) if change else dataset.places) for change in maps}
    tracker = Tracker(timezone=dataset.timezone)
    for person in dataset.people:
        examples, days = Examples(), {}
        for augmentation in augmentations:
            if augmentation.phone not in days:
                sessions = with_phone(_labelled_part(person), augmentation.phone).sessions(tracker)
                days[augmentation.phone] = labelled_days(sessions, person.labels, dataset.is_partial)
            _add_examples(examples, person, days[augmentation.phone], augmentation, indexes[augmentation.map])
        yield person.user_id, examples


def _labelled_part(person: Person) -> Person:
    until_s = person.labels[-1].end.timestamp() + 3600 if person.labels else 0
    return replace(person, uploads=[it for it in person.uploads if it.fixes and time_of(it.fixes[0]) <= until_s])


def _add_examples(
    examples: Examples, person: Person, days: Sequence[LabelledDay], augmentation: Augmentation, index: PlaceIndex
) -> None:
    personal = list(person.personal) if augmentation.declares else []
    places, entries = person.places(index, augmentation.declares), list[HistoryEntry]()
    seen = [(stay, visit.place_id) for day in days for stay in day.stays if (visit := day.true_visit(stay))]
    for number, day in enumerate(it for it in days if it.stays):
        context = ModelContext(person.user_id, index, personal, History(entries))
        context = replace(context, discovered=places_to_offer(context))
        stays = DayStays([day.stays])
        _add_joins_and_silences(examples, day, stays, Evidence(StayColumns(stays.stays), context))
        # Joined as the labels say, so that the examples do not depend on any weights.
        groups = [list(it) for _, it in groupby(range(len(stays.stays)), _visit_key(day, stays.stays))]
        joined = [_as_labelled(day, [stays.stays[at] for at in group]) for group in groups]
        visits = [day.true_visit(stays.stays[group[0]]) for group in groups]
        evidence = Evidence(StayColumns(joined), context)
        stand_ins = {_labelled_at(place, seen): place.id for place in context.discovered or ()}
        answer = [
            _true_option(evidence.options, at, visit.place_id, stand_ins) if visit else NO_VISIT
            for at, visit in enumerate(visits)
        ]
        columns = stay_features(evidence, np.array([stays.crawling(it) for it in groups]), np.zeros(len(joined)))
        is_known = np.array(
            [visit is not None or day.is_known(stay) for visit, stay in zip(visits, joined, strict=True)]
        )
        if not augmentation.joins_only:
            examples.days.append(
                DayExample(evidence.place_features, columns, evidence.options.firsts, np.array(answer), is_known)
            )
        if number < augmentation.labelled_days:
            entries += day.history_entries(places)
        else:
            entries += [HistoryEntry.of(stay, "unlabelled") for stay in joined]


def _visit_key(day: LabelledDay, stays: Sequence[Stay]) -> Callable[[int], object]:
    return lambda at: day.true_visit(stays[at]) or at


def _as_labelled(day: LabelledDay, parts: list[Stay]) -> Stay:
    last = parts[-1]
    return join_stays(
        [*parts[:-1], without_silence(last)] if is_contested(last) and not day.owns_silence(last) else parts
    )


def _add_joins_and_silences(examples: Examples, day: LabelledDay, stays: DayStays, evidence: Evidence) -> None:
    same_visit: list[bool | None] = []
    for stay, following in pairwise(stays.stays):
        visit, other = day.true_visit(stay), day.true_visit(following)
        is_near, are_known = apart_m(stay, following) <= _ONE_STOP_M, day.is_known(stay) and day.is_known(following)
        if visit and other:
            same_visit.append(visit == other)
        elif visit or other:
            same_visit.append(None if is_near and day.is_partial else False)
        else:  # a wait may well be in two parts
            same_visit.append(False if are_known and not is_near else None)
    uncharted = evidence.uncharted.astype(float)
    examples.joins.append(JoinExample(stays, evidence.options, evidence.place_features, uncharted, same_visit))
    for at, features in stays.silence_features(usual_places(evidence)).items():
        stay = stays.stays[at]
        meanwhile = day.visit_at(stay.end_s - stay.unseen_s / 2)
        is_next = meanwhile and stays.ends_at_next(at) and meanwhile == day.true_visit(stays.stays[at + 1])
        if meanwhile or not day.is_partial:
            examples.silences.append((features, BEFORE if day.owns_silence(stay) else AFTER if is_next else NEITHER))


def _labelled_at(place: Place, seen: Sequence[tuple[Stay, str | None]]) -> str | None:
    """The id under which the labels know a discovered place."""
    seconds: Counter[str | None] = Counter()
    for stay, place_id in seen:
        if abs(stay.lat - place.lat) < 0.001 and distance_m(stay.lat, stay.lon, place.lat, place.lon) <= _AT_THE_SPOT_M:
            seconds[place_id] += stay.length_s
    return seconds.most_common(1)[0][0] if seconds else None


def _true_option(options: PlaceOptions, stay: int, place_id: str | None, stand_ins: dict[str | None, str]) -> int:
    """A discovered place that stands for the true one, or else the true one, or else `nowhere`."""
    among = options.of(stay)
    for wanted in (stand_ins.get(place_id), place_id):
        if wanted and (is_right := options.key[among] == hash(wanted)).any():
            return int(among.start + is_right.argmax())
    return int(among.start)
