"""Home, work and other regular spots, found from the shape of a user's days and not from fixed hours.

Home is where most of the time goes. Work is the next such spot, at hours when the user is usually not at home.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import atan2, cos, degrees, hypot, radians
from zlib import crc32

import numpy as np

from stream_app.assignment.history import History, Timing
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.groups import GROUPS, HOME, WORK, personal_group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, points_m
from stream_app.records.geo import distance_m
from stream_app.records.places import Place, discovered_id
from stream_app.records.times import DAY_S, HOUR_S, MINUTE_S

REGULAR_SPOT = "regular spot"
_SITE_M = 60  # stays this near each other are at one spot
_HOME_HALF_LIFE_S, _WORK_HALF_LIFE_S = 5 * DAY_S, 14 * DAY_S  # so that they follow a move
_NIGHT_COUNTS_MORE = 0.5
_LONG_S, _REGULAR_S = 3 * HOUR_S, 15 * MINUTE_S
_FEWEST_NIGHTS, _FEWEST_DAYS = 2, 3
_NIGHTS_AS_A_GUEST = 10
_MOST_SPOTS = 30
_ON_THE_PIN_M = 25
_FEW_PLACES = 3
_AROUND_M = 100
_ID_CELL_DEG = 0.0004
# The groups of place where one can sleep, and where one can spend the day.
_SURE_BEDS = np.isin(GROUPS, ("home", "work", "own", "lodging"))
_BEDS = _SURE_BEDS | np.isin(GROUPS, ("unknown", "residence", "health", "airport"))
_DESKS = _BEDS | np.isin(GROUPS, ("office", "campus", "school"))


def could_be_home_or_work(timing: Timing, options: PlaceOptions, personal: Sequence[Place]) -> Flags:
    """Flag the stays that, if long, may be at a home or workplace still to be found, as nothing nearby explains them.

    In a busy street some office or block of flats is always near, so there only a hotel or the user's own places count.
    """
    roles = {personal_group_of(place.category, place.name) for place in personal}
    night = timing.hours_between(1, 6) > 0
    lacking = np.where(night, HOME not in roles, ~timing.weekend & (WORK not in roles))
    if not lacking.any():
        return lacking
    group, quiet = options.group, options.count_within(options.is_place, _AROUND_M) <= _FEW_PLACES
    by_day = _DESKS[group] | (options.is_place & (options.distance_m < _ON_THE_PIN_M))
    fitting = _SURE_BEDS[group] | (quiet[options.stay] & np.where(night[options.stay], _BEDS[group], by_day))
    return np.asarray(lacking & (options.count_within(fitting, _SITE_M) == 0))


def discover_places(context: ModelContext) -> list[Place]:
    """Return the home and workplace, unless a place stands for them already, and regular spots that the map lacks."""
    history, timing = context.history, context.history.timing
    spots = _spots(history)
    is_mapped = _are_mapped(spots, context.index)
    declared = {personal_group_of(place.category, place.name): place for place in context.personal}
    age_s = timing.start_s.max(initial=0) - timing.start_s
    seconds = np.minimum(timing.length_s, 3 * DAY_S) * (timing.length_s >= _LONG_S)
    living = (seconds + _NIGHT_COUNTS_MORE * HOUR_S * timing.hours_between(0, 6)) * 0.5 ** (age_s / _HOME_HALF_LIFE_S)
    if HOME in declared:
        home = next((spot for spot in spots if spot.is_at(declared[HOME])), None)
    else:
        home = max(spots, key=lambda spot: living[spot.entries].sum(), default=None)
        home = home if home and home.long_days(history) >= _FEWEST_NIGHTS else None
    working = seconds * 0.5 ** (age_s / _WORK_HALF_LIFE_S)
    jobs = (spot for spot in spots if spot is not home and _could_be_work(spot, home, history))
    work = None if WORK in declared else max(jobs, key=lambda spot: working[spot.entries].sum(), default=None)
    found = []
    for spot, mapped in zip(spots, is_mapped, strict=True):
        role = "home" if spot is home and HOME not in declared else "work" if spot is work else REGULAR_SPOT
        if role == REGULAR_SPOT and (mapped or len(set(timing.day[spot.entries])) < _FEWEST_DAYS):
            continue
        if not _is_known(spot, role, context):
            found.append(_as_place(spot, role, context))
    found.sort(key=lambda place: place.category == REGULAR_SPOT)
    return list({place.id: place for place in found[:_MOST_SPOTS]}.values())


def places_to_offer(context: ModelContext) -> list[Place]:
    """Return the discovered places, less any whose spot the user has called something else."""
    history = context.history
    discovered = discover_places(context) if context.discovered is None else context.discovered
    if not (discovered and len(history.labelled)):
        return list(discovered)
    pins = points_m([it.lat for it in discovered], [it.lon for it in discovered])
    is_here = distances_m(pins, history.points[history.labelled]) <= _SITE_M
    is_other = np.array([[hash(it.id)] for it in discovered]) != history.labelled_keys
    # A coffee in the shop below a flat does not rename the flat.
    least_s = np.array([[0 if it.category == REGULAR_SPOT else _LONG_S] for it in discovered])
    is_renamed = (is_here & is_other & (history.timing.length_s[history.labelled] >= least_s)).any(axis=1)
    return [place for place, renamed in zip(discovered, is_renamed.tolist(), strict=True) if not renamed]


@dataclass(eq=False)
class _Spot:
    lat: float
    lon: float
    entries: Ints

    def is_at(self, place: Place) -> bool:
        return distance_m(self.lat, self.lon, place.lat, place.lon) <= _SITE_M + (place.radius_m or 0)

    def long_days(self, history: History) -> int:
        """On how many days it had a long stay."""
        length_s = history.timing.length_s[self.entries]
        ends = history.timing.day[self.entries] + (history.timing.hour[self.entries] * HOUR_S + length_s) // DAY_S
        days = len(set(ends[length_s >= _LONG_S]))
        return max(days, int(length_s.sum() // DAY_S))

    def by_hour(self, history: History) -> Floats:
        """The hours spent here in each hour of the day."""
        timing = history.timing
        begins = timing.hour[self.entries, None] - np.arange(24) - 0.5
        ends = begins + timing.length_s[self.entries, None] / HOUR_S
        counts: Floats = (ends // 24 - begins // 24).sum(axis=0)
        return counts


def _spots(history: History) -> list[_Spot]:
    """The spots with more than one stay, or a very long one, in order of the time spent there."""
    among = np.flatnonzero(~history.rejected & (history.timing.length_s >= _REGULAR_S))
    together = distances_m(history.points[among], history.points[among]) <= _SITE_M
    left_s, spots = history.timing.length_s[among], list[_Spot]()
    for seed in np.argsort(-(left_s @ together), kind="stable").tolist():
        if left_s[seed] == 0:
            continue
        members = np.flatnonzero(together[seed] & (left_s > 0))
        if len(members) > 1 or left_s[seed] > DAY_S:
            spots.append(_centred(history, among[members]))
        left_s[members] = 0
    return spots


def _centred(history: History, entries: Ints) -> _Spot:
    x, y, z = (history.timing.length_s[entries] @ history.points[entries]).tolist()
    return _Spot(round(degrees(atan2(z, hypot(x, y))), 6), round(degrees(atan2(y, x)), 6), entries)


def _could_be_work(spot: _Spot, home: _Spot | None, history: History) -> bool:
    """A friend's flat, or a former home, has the same hours as the home."""
    if spot.long_days(history) < _FEWEST_DAYS or np.median(history.timing.length_s[spot.entries]) > 14 * HOUR_S:
        return False
    if home is None:
        return True
    here, at_home = spot.by_hour(history), home.by_hour(history)
    return bool(here @ at_home < 0.75 * here.sum() * at_home.max())


def _are_mapped(spots: list[_Spot], index: PlaceIndex) -> list[bool]:
    points = points_m([spot.lat for spot in spots], [spot.lon for spot in spots])
    mapped = set(index.nearest(points, 1, _AROUND_M)[0].tolist())
    if rest := [at for at in range(len(spots)) if at not in mapped]:
        mapped.update(rest[at] for at in index.outlines_near(points[rest], 1, _SITE_M)[0].tolist())
    return [at in mapped for at in range(len(spots))]


def _is_known(spot: _Spot, role: str, context: ModelContext) -> bool:
    """Whether a place already stands for this spot: one of the user's own, or a fitting one right on it."""
    if any(spot.is_at(place) for place in context.personal):
        return True
    index, point = context.index, points_m([spot.lat], [spot.lon])
    _, rows = index.nearest(point, 8, _AROUND_M)
    near_m = distances_m(point, index.points[rows])[0]
    groups = np.array(GROUPS)[index.category_groups[index.category[rows]]]
    fitting = ["lodging"] if role == "home" and spot.long_days(context.history) < _NIGHTS_AS_A_GUEST else []
    if role == "work" and len(rows) <= _FEW_PLACES:
        fitting = ["office", "campus", "school", "health"]
    is_on_pin = (near_m <= _ON_THE_PIN_M) & (index.radius_m[rows] == 0)
    return role in groups[near_m <= _SITE_M] or bool(np.isin(groups[is_on_pin], fitting).any())


def _as_place(spot: _Spot, role: str, context: ModelContext) -> Place:
    name, key, index = role.title(), role, context.index
    if role == REGULAR_SPOT:
        cell = round(spot.lat / _ID_CELL_DEG), round(spot.lon * cos(radians(round(spot.lat))) / _ID_CELL_DEG)
        name, key = role.capitalize(), f"spot-{crc32(repr(cell).encode()):08x}"
    within = index.as_enclosing(index.enclosing(spot.lat, spot.lon))
    return Place(
        id=discovered_id(context.user_id, key), name=name, category=role, lat=spot.lat, lon=spot.lon, within=within
    )
