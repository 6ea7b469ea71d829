"""Home and work, found from where the user sleeps and spends weekdays, when they have declared none.

With no places file there is no shop to mistake them for, and visits have no place at all.
"""

from collections.abc import Sequence

import numpy as np

from stream_app.assignment.history import History, Timing
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.place_options import PlaceOptions
from stream_app.places.groups import GROUPS, HOME, WORK, personal_group_of
from stream_app.places.sphere import Flags, distances_m, points_m
from stream_app.records.geo import distance_m, moved_by, offset_m
from stream_app.records.places import Place
from stream_app.records.times import DAY_S

_SITE_M = 60  # stays this near each other are at one home or workplace
_FEWEST_NIGHTS = 2
_FEWEST_WORKDAYS = 3
_NIGHTS_AS_A_GUEST = 10
_ON_THE_PIN_M = 25
_FEW_PLACES = 3
_AROUND_M = 100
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


def find_home_and_work(context: ModelContext) -> list[Place]:
    """Return a place for the home and for the workplace that recent history shows, unless either is known already."""
    history = context.history
    declared = {personal_group_of(place.category, place.name): place for place in context.personal}
    if not history.entries or not len(context.index) or (HOME in declared and WORK in declared):
        return []
    found = []
    if HOME not in declared:
        found += _busiest(context, "home", _at_its_hours(history, "home"), _FEWEST_NIGHTS)
    if WORK not in declared:
        working = _at_its_hours(history, "work")
        for home in [declared[HOME]] if HOME in declared else found:
            working &= distances_m(history.points, points_m([home.lat], [home.lon]))[:, 0] > 2 * _SITE_M
        found += _busiest(context, "work", working, _FEWEST_WORKDAYS)
    return found


def home_and_work_to_offer(context: ModelContext) -> list[Place]:
    """Return the discovered places, less any whose spot the user has called something else, at its hours."""
    history = context.history

    def is_overruled(place: Place) -> bool:
        others = [at for at in history.labelled if not ((named := history.entries[at].place) and named.id == place.id)]
        if not others:
            return False
        near = distances_m(history.points[others], points_m([place.lat], [place.lon]))[:, 0] <= _SITE_M
        return bool((near & _at_its_hours(history, place.category)[others]).any())

    if context.discovered is None:
        return find_home_and_work(context)
    return [place for place in context.discovered if not is_overruled(place)]


def _at_its_hours(history: History, role: str | None) -> Flags:
    timing = history.timing
    if role == "home":
        return np.asarray(~history.rejected & (timing.hours_between(3, 8) >= 2))
    by_day = (timing.hours_between(8, 18) >= 3) & (timing.hours_between(3, 6) == 0)
    return np.asarray(~history.rejected & ~timing.weekend & by_day)


def _busiest(context: ModelContext, role: str, fitting: Flags, fewest_days: int) -> list[Place]:
    history, place_id = context.history, f"{context.user_id[:200]}-{role}"
    among = np.flatnonzero(fitting)
    if not len(among):
        return []
    together = distances_m(history.points[among], history.points[among]) <= _SITE_M
    spot = among[together[together.sum(axis=1).argmax()]]
    days = (
        np.maximum(1, history.timing.length_s[spot] // DAY_S).sum()
        if role == "home"
        else len(set(history.timing.day[spot]))
    )
    # If the user has said what this spot is, at these hours, that is what it is.
    said = (history.entries[at].place for at in spot[history.is_labelled[spot]])
    if days < fewest_days or any(not place or place.id != place_id for place in said):
        return []
    origin = float(history.lat[spot[0]]), float(history.lon[spot[0]])
    offsets = [offset_m(*origin, history.lat[at], history.lon[at]) for at in spot]
    lat, lon = moved_by(*origin, *np.median(offsets, axis=0).tolist())
    if _is_known(context, role, lat, lon, int(days)):
        return []
    return [Place(id=place_id, name=role.title(), category=role, lat=round(lat, 6), lon=round(lon, 6))]


def _is_known(context: ModelContext, role: str, lat: float, lon: float, days: int) -> bool:
    """Whether a place already stands for this spot: one of the user's own, or a fitting one right on it."""
    if any(distance_m(lat, lon, place.lat, place.lon) <= _SITE_M for place in context.personal):
        return True
    index, point = context.index, points_m([lat], [lon])
    _, rows = index.nearest(point, 8, _AROUND_M)
    near_m = distances_m(point, index.points[rows])[0]
    groups = np.array(GROUPS)[index.category_groups[index.category[rows]]]
    fitting = ["lodging"] if role == "home" and days < _NIGHTS_AS_A_GUEST else []
    if role == "work" and len(rows) <= _FEW_PLACES:
        fitting = ["office", "campus", "school", "health"]
    return role in groups[near_m <= _SITE_M] or bool(np.isin(groups[near_m <= _ON_THE_PIN_M], fitting).any())
