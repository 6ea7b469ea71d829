"""Category priors by counting: lengths from labels, hours and habits from check-ins."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from stream_app.assignment.history import Timing
from stream_app.assignment.models.default.place_features import HOUR_SLOTS, hour_slots
from stream_app.assignment.models.default.priors import ANY_VENUE, FIRST_HOUR_COLUMN, HABIT_COLUMN
from stream_app.formats.checkins import CheckIn
from stream_app.places.groups import GROUPS, OWN, group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats, Ints
from stream_app.records.times import utc_offset_s, zone_of_position

PriorTable = dict[str, list[float]]
_TRUST_VISITS = 60  # a category with this many check-ins is half its own, and half its group's
_TRUST_LENGTHS = 20


def length_priors(lengths: Floats, groups: Ints) -> PriorTable:
    """Return the mean and scale of visits' `log_length`, by venue group and for any venue; empty if they are few."""
    venue = groups > OWN
    if venue.sum() < _TRUST_LENGTHS:
        return {}
    pooled_mean, pooled_variance = lengths[venue].mean(), lengths[venue].var()
    table = {ANY_VENUE: [pooled_mean, np.sqrt(pooled_variance) + 1e-3]}
    for group in np.unique(groups[venue]):
        own = lengths[groups == group]
        trust = len(own) / (len(own) + _TRUST_LENGTHS)
        mean = trust * own.mean() + (1 - trust) * pooled_mean
        variance = trust * own.var() + (1 - trust) * pooled_variance
        table[GROUPS[group]] = [mean, 0.85 * np.sqrt(variance) + 1e-3]  # the scale of a t with that variance
    return _rounded(table.items())


def habit_priors(checkins: Sequence[CheckIn], index: PlaceIndex) -> tuple[PriorTable, PriorTable]:
    """Count from check-ins how often people return and at which hours, in a table by group and one by category.

    Only these sums are kept: nothing of any one place or person.
    """
    places = {place_id: index.get(place_id) for place_id in {checkin.place_id for checkin in checkins}}
    usable = [(it, place) for it in checkins if (place := places[it.place_id]) and group_of(place.category or "") > OWN]
    if not usable:
        return {}, {}
    times_s = np.array([checkin.time_s for checkin, _ in usable])
    zones = {place.id: zone_of_position(place.lat, place.lon) for place in places.values() if place}
    offsets_s = np.array([utc_offset_s(checkin.time_s, zones[place.id]) for checkin, place in usable], float)
    counts: dict[str, Floats] = defaultdict(lambda: np.zeros(1 + HOUR_SLOTS))
    seen: Counter[tuple[str, str]] = Counter()
    for (checkin, place), slot in zip(usable, hour_slots(Timing(times_s, times_s, offsets_s)), strict=True):
        visitor = checkin.user_id, checkin.place_id
        seen[visitor] += 1
        row = counts[place.category or ""]
        row[HABIT_COLUMN] += seen[visitor] == 1
        row[FIRST_HOUR_COLUMN + slot] += seen[visitor] ** -0.5  # or one regular would set a category's hours
    by_group: dict[str, Floats] = defaultdict(lambda: np.zeros(1 + HOUR_SLOTS))
    for category, row in counts.items():
        by_group[GROUPS[group_of(category)]] += row
    overall = _per_visit(np.sum(list(counts.values()), axis=0) + 1)
    groups = {group: _per_visit(row + _TRUST_VISITS * overall) for group, row in by_group.items()}
    categories = {
        category: _per_visit(row + _TRUST_VISITS * groups[GROUPS[group_of(category)]])
        for category, row in counts.items()
        if row[FIRST_HOUR_COLUMN:].sum() >= _TRUST_VISITS
    }
    sign = np.array([-1] + [1] * HOUR_SLOTS)  # fewer visitors for each visit is more of a habit
    by_name = (((name, sign * np.log(row / overall)) for name, row in table.items()) for table in (groups, categories))
    return _rounded(next(by_name)), _rounded(next(by_name))


def _per_visit(row: Floats) -> Floats:
    shares: Floats = row / row[FIRST_HOUR_COLUMN:].sum()
    return shares


def _rounded(rows: Iterable[tuple[str, Iterable[float]]]) -> PriorTable:
    by_name = dict(rows)
    return {name: [round(float(value), 2) + 0.0 for value in by_name[name]] for name in sorted(by_name)}
