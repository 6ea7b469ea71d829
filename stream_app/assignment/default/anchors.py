"""Home and work, found from where the user sleeps and spends weekdays, when they have declared none.

With no places file there is no shop to mistake them for, and visits have no place at all.
"""

import numpy as np

from stream_app.assignment.model import Context
from stream_app.places.groups import HOME, WORK, personal_group_of
from stream_app.places.sphere import Flags, distances_m, points_m
from stream_app.records.geo import moved_by, offset_m
from stream_app.records.places import Place
from stream_app.records.times import DAY_S

_SPOT_M = 60
_RECENT_S = 60 * DAY_S  # so that they follow a move
_FEWEST_NIGHTS = 2
_FEWEST_WORKDAYS = 3


def anchors(context: Context) -> list[Place]:
    past = context.past
    declared = {personal_group_of(place.category, place.name): place for place in context.personal}
    if not past.entries or not len(context.index) or (HOME in declared and WORK in declared):
        return []
    timing = past.timing
    recent = ~past.denied & (timing.start_s > timing.start_s[-1] - _RECENT_S)
    found = []
    if HOME not in declared:
        found += _busiest(context, "home", recent & (timing.hours_between(3, 8) >= 2), _FEWEST_NIGHTS)
    if WORK not in declared:
        working = recent & ~timing.weekend & (timing.hours_between(8, 18) >= 3) & (timing.hours_between(3, 6) == 0)
        for home in [declared[HOME]] if HOME in declared else found:
            working &= distances_m(past.points, points_m([home.lat], [home.lon]))[:, 0] > 2 * _SPOT_M
        found += _busiest(context, "work", working, _FEWEST_WORKDAYS)
    return found


def _busiest(context: Context, role: str, fitting: Flags, fewest_days: int) -> list[Place]:
    past, place_id = context.past, f"{context.user_id[:200]}-{role}"
    among = np.flatnonzero(fitting)
    if not len(among):
        return []
    together = distances_m(past.points[among], past.points[among]) <= _SPOT_M
    spot = among[together[together.sum(axis=1).argmax()]]
    days = (
        np.maximum(1, past.timing.length_s[spot] // DAY_S).sum() if role == "home" else len(set(past.timing.day[spot]))
    )
    # If the user has said what this spot is, at these hours, that is what it is.
    if days < fewest_days or any(past.entries[at].place_id != place_id for at in spot[past.is_told[spot]]):
        return []
    origin = float(past.lat[spot[0]]), float(past.lon[spot[0]])
    offsets = [offset_m(*origin, past.lat[at], past.lon[at]) for at in spot]
    lat, lon = moved_by(*origin, *np.median(offsets, axis=0).tolist())
    return [Place(id=place_id, name=role.title(), category=role, lat=round(lat, 6), lon=round(lon, 6))]
