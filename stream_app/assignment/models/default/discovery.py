"""Home, work and other regular spots, found from the shape of a user's days and not from fixed hours.

Home is where most of the time goes. Work is the next such spot, at hours when the user is usually not at home.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import atan2, cos, degrees, hypot, radians
from zlib import crc32

import numpy as np

from stream_app.assignment.history import History
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.groups import GROUPS, HOME, WORK, personal_group_of
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Flags, Floats, Ints, distances_m, points_m
from stream_app.records.geo import distance_m
from stream_app.records.places import REGULAR_SPOT, EnclosingPlace, Place, discovered_id
from stream_app.records.times import DAY_S, HOUR_S, MINUTE_S

_SITE_M = 60  # stays this near each other are at one spot
_HOME_HALF_LIFE_S, _WORK_HALF_LIFE_S = DAY_S, 4 * DAY_S
_NO_ABSENCE_S = 3 * DAY_S
_MORNING_COUNTS_MORE = 3  # early risers, night owls and night workers are all mostly at home then
_SHIFT_S, _LONG_S, _REGULAR_S = 5 * HOUR_S, 3 * HOUR_S, 15 * MINUTE_S
_FEWEST_NIGHTS, _FEWEST_DAYS, _NIGHTS_TO_MOVE = 2, 3, 5
_NIGHTS_AS_A_GUEST = 10
_HEAD_START, _LEAD_POWER = 1.7, 4  # a role is 89% sure with no history, and 94% with twice its rival's time
_LEAST_ROLE_CHANCE = 0.7
_MOST_SPOTS = 30
_ON_THE_PIN_M = 25
_FEW_PLACES = 3
_AROUND_M = 100
_ID_CELL_DEG = 0.0004
# The groups of place where one can sleep, and where one can spend the day.
_SURE_BEDS = np.isin(GROUPS, ("home", "work", "own", "lodging"))
_BEDS = _SURE_BEDS | np.isin(GROUPS, ("unknown", "residence", "health", "airport"))
_DESKS = _BEDS | np.isin(GROUPS, ("office", "campus", "school"))


def could_be_home_or_work(night: Flags, weekend: Flags, options: PlaceOptions, personal: Sequence[Place]) -> Flags:
    """Flag the stays that, if long, may be at a home or workplace still to be found, as nothing nearby explains them.

    In a busy street some office or block of flats is always near, so there only a hotel or the user's own places count.
    """
    roles = {personal_group_of(place.category, place.name) for place in personal}
    lacking = np.where(night, HOME not in roles, ~weekend & (WORK not in roles))
    if not np.count_nonzero(lacking):
        return lacking
    group, quiet = options.group, options.count_within(options.is_place, _AROUND_M) <= _FEW_PLACES
    by_day = _DESKS[group] | (options.is_place & (options.distance_m < _ON_THE_PIN_M))
    fitting = _SURE_BEDS[group] | (quiet[options.stay] & np.where(night[options.stay], _BEDS[group], by_day))
    return np.asarray(lacking & (options.count_within(fitting, _SITE_M) == 0))


def discover_places(context: ModelContext) -> list[Place]:
    """Return the home and workplace, unless a place stands for them already, and regular spots that the map lacks."""
    history, timing = context.history, context.history.timing
    if not history.entries:
        return []
    spots = _spots(history)
    declared = {personal_group_of(place.category, place.name): place for place in context.personal}
    roles = {} if HOME in declared and WORK in declared else _roles(spots, declared, history)
    regular = [it for it in spots if it not in roles and len(set(timing.day[it.entries].tolist())) >= _FEWEST_DAYS]
    roles |= dict.fromkeys(_unmapped(regular, context.index), REGULAR_SPOT)
    new = [it for it in spots if it in roles and not _is_known(it, roles[it], context)]
    if not new:
        return []
    # The smallest outline around each.
    numbers, rows = context.index.outlines_near(points_m([it.lat for it in new], [it.lon for it in new]), 1, 0)
    within = dict(zip(numbers.tolist(), map(context.index.as_enclosing, rows.tolist()), strict=True))
    found = [_as_place(it, roles[it], context.user_id, within.get(at)) for at, it in enumerate(new)]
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


def role_chances(context: ModelContext) -> dict[str, float]:
    """Return, by id, the chance that the discovered home and workplace have the right role.

    It grows with the spot's lead over its best rival. It has a floor, since the role was given on more days than the
    history holds.
    """
    history, roles = context.history, {it.category: it for it in context.discovered or ()}
    if not roles.keys() & {"home", "work"}:
        return {}
    spots, chances = _spots(history, _LONG_S), dict[str, float]()
    seconds, living = _long_seconds(history), _living_seconds(history)
    if home := roles.get("home"):
        chances[home.id] = _lead(home, spots, living, _HOME_HALF_LIFE_S, DAY_S)
    if work := roles.get("work"):
        beds = [it for it in (home, *context.personal) if it and personal_group_of(it.category, it.name) == HOME]
        bed = next((spot for spot in spots if any(map(spot.is_at, beds))), None)
        jobs = [spot for spot in spots if spot.is_at(work) or (bed and _could_be_work(spot, bed))]
        chances[work.id] = _lead(work, jobs, seconds, _WORK_HALF_LIFE_S, _SHIFT_S)
        if home:  # the two may be the wrong way round
            both = [spot for spot in spots if spot.is_at(home) or spot.is_at(work)]
            swap = _lead(home, both, living, _HOME_HALF_LIFE_S, DAY_S)
            chances[work.id] = min(chances[work.id], swap)
    return chances


@dataclass(eq=False)
class _Spot:
    lat: float
    lon: float
    entries: Ints
    history: History

    def is_at(self, place: Place) -> bool:
        return distance_m(self.lat, self.lon, place.lat, place.lon) <= _SITE_M + (place.radius_m or 0)

    @cached_property
    def long_days(self) -> int:
        """On how many days it had a long stay."""
        timing = self.history.timing
        length_s = timing.length_s[self.entries]
        if (total_s := sum(length_s.tolist())) < _LONG_S:
            return 0
        ends = timing.day[self.entries] + (timing.hour[self.entries] * HOUR_S + length_s) // DAY_S
        return max(len(set(ends[length_s >= _LONG_S].tolist())), int(total_s // DAY_S))

    def while_in_use(self, seconds: Floats, half_life_s: float) -> float:
        """Its share of `seconds`, which fades once long stays here cease. So roles are steady, but follow a move."""
        ends_s = self.history.timing.start_s + self.history.timing.length_s
        absent_s = ends_s.max() - ends_s[self.entries][seconds[self.entries] > 0].max(initial=0)
        return float(seconds[self.entries].sum() * 0.5 ** (max(0, absent_s - _NO_ABSENCE_S) / half_life_s))

    @cached_property
    def by_hour(self) -> Floats:
        """The hours spent here in each hour of the day."""
        timing = self.history.timing
        begins = timing.hour[self.entries, None] - np.arange(24) - 0.5
        ends = begins + timing.length_s[self.entries, None] / HOUR_S
        counts: Floats = (np.floor(ends / 24) - np.floor(begins / 24)).sum(axis=0)
        return counts


def _long_seconds(history: History) -> Floats:
    length_s = history.timing.length_s
    return np.asarray(np.minimum(length_s, 3 * DAY_S) * (length_s >= _LONG_S))


def _living_seconds(history: History) -> Floats:
    """How far each entry speaks for a home."""
    morning_share = HOUR_S * history.timing.hours_between(4, 9) / history.timing.length_s
    return np.asarray(_long_seconds(history) * (1 + _MORNING_COUNTS_MORE * morning_share))


def _lead(place: Place, spots: list[_Spot], seconds: Floats, half_life_s: float, one_day_s: float) -> float:
    """The chance that a place has a role, and no other spot. Each starts with `one_day_s`, so few days say little."""
    in_use = [(spot.is_at(place), spot.while_in_use(seconds, half_life_s)) for spot in spots]
    own_s, rival_s = (max((it for is_own, it in in_use if is_own == side), default=0) for side in (True, False))
    odds = ((own_s + _HEAD_START * one_day_s) / (rival_s + one_day_s)) ** _LEAD_POWER
    return max(_LEAST_ROLE_CHANCE, odds / (1 + odds))


def _spots(history: History, shortest_s: float = _REGULAR_S) -> list[_Spot]:
    """The spots with more than one stay, or a very long one, in order of the time spent there."""
    among = (~history.rejected & (history.timing.length_s >= shortest_s)).nonzero()[0]
    points, length_s = history.points.take(among, 0), history.timing.length_s[among]
    together = distances_m(points, points) <= _SITE_M
    near_s, is_left, spots = length_s @ together, np.ones(len(among), bool), list[_Spot]()
    seeds = (-near_s).argsort(kind="stable")
    for seed in seeds[((near_s > length_s) | (length_s > DAY_S))[seeds]].tolist():
        if is_left[seed]:
            members = (together[seed] & is_left).nonzero()[0]
            is_left[members] = False
            if len(members) > 1 or length_s[seed] > DAY_S:
                spots.append(_centred(history, among[members]))
    return spots


def _centred(history: History, entries: Ints) -> _Spot:
    x, y, z = (history.timing.length_s[entries] @ history.points.take(entries, 0)).tolist()
    return _Spot(round(degrees(atan2(z, hypot(x, y))), 6), round(degrees(atan2(y, x)), 6), entries, history)


def _roles(spots: list[_Spot], declared: dict[int, Place], history: History) -> dict[_Spot, str]:
    """The spots of the home and the workplace, where they are not declared."""
    beds = next((spot for spot in spots if HOME in declared and spot.is_at(declared[HOME])), None)
    if (beds := beds or _home_spot(spots, history)) is None:
        return {}
    roles, seconds = {} if HOME in declared else {beds: "home"}, _long_seconds(history)
    jobs = (spot for spot in spots if WORK not in declared and _could_be_work(spot, beds))
    if work := max(jobs, key=lambda spot: spot.while_in_use(seconds, _WORK_HALF_LIFE_S), default=None):
        roles[work] = "work"
    return roles


def _home_spot(spots: list[_Spot], history: History) -> _Spot | None:
    """The spot with the most time. Once that is out of use, only one with the same hours can take over."""
    living = _living_seconds(history)
    usual = max(spots, key=lambda spot: living[spot.entries].sum(), default=None)
    if usual is None or usual.long_days < _FEWEST_NIGHTS:
        return None
    others = (it for it in spots if it.long_days >= _NIGHTS_TO_MOVE and _has_hours_of(it, usual))
    return max((usual, *others), key=lambda spot: spot.while_in_use(living, _HOME_HALF_LIFE_S))


def _could_be_work(spot: _Spot, home: _Spot) -> bool:
    is_regular = spot is not home and spot.long_days >= _FEWEST_DAYS
    return is_regular and not _has_hours_of(spot, home)


def _has_hours_of(spot: _Spot, home: _Spot) -> bool:
    """Whether the user is here when they are most often at home, as at a friend's flat or a former home."""
    here, at_home = spot.by_hour, home.by_hour
    usual_hours = at_home >= 0.9 * at_home.max()
    return bool(here[usual_hours].mean() >= 0.5 * here.max())


def _unmapped(spots: list[_Spot], index: PlaceIndex) -> list[_Spot]:
    if not spots:
        return []
    points = points_m([spot.lat for spot in spots], [spot.lon for spot in spots])
    mapped = set(index.nearest(points, 1, _AROUND_M)[0].tolist())
    if rest := [at for at in range(len(spots)) if at not in mapped]:
        mapped.update(rest[at] for at in index.outlines_near(points[rest], 1, _SITE_M)[0].tolist())
    return [spot for at, spot in enumerate(spots) if at not in mapped]


def _is_known(spot: _Spot, role: str, context: ModelContext) -> bool:
    """Whether a place already stands for this spot: one of the user's own, or a fitting one right on it."""
    if any(spot.is_at(place) for place in context.personal):
        return True
    if role == REGULAR_SPOT:
        return False
    index, point = context.index, points_m([spot.lat], [spot.lon])
    _, rows = index.nearest(point, 8, _AROUND_M)
    near_m = distances_m(point, index.points[rows])[0].tolist()
    groups = [GROUPS[it] for it in index.category_groups[index.category[rows]].tolist()]
    fitting = ["lodging"] if role == "home" and spot.long_days < _NIGHTS_AS_A_GUEST else []
    if role == "work" and len(rows) <= _FEW_PLACES:
        is_brief = np.median(context.history.timing.length_s[spot.entries]) < _SHIFT_S  # as at a library or a gym
        fitting = list(GROUPS) if is_brief else ["office", "campus", "school", "health"]
    return any(
        (group == role and apart_m <= _SITE_M) or (group in fitting and apart_m <= _ON_THE_PIN_M and not radius_m)
        for group, apart_m, radius_m in zip(groups, near_m, index.radius_m[rows].tolist(), strict=True)
    )


def _as_place(spot: _Spot, role: str, user_id: str, within: EnclosingPlace | None) -> Place:
    name, key = role.title(), role
    if role == REGULAR_SPOT:
        cell = round(spot.lat / _ID_CELL_DEG), round(spot.lon * cos(radians(round(spot.lat))) / _ID_CELL_DEG)
        name, key = role.capitalize(), f"spot-{crc32(repr(cell).encode()):08x}"
    return Place(id=discovered_id(user_id, key), name=name, category=role, lat=spot.lat, lon=spot.lon, within=within)
