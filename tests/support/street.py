"""A made-up street and one morning on it, small enough that a test can name every stay."""

import csv
from datetime import datetime

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.records.geo import moved_by
from stream_app.records.places import PlaceRow

ZONE = "Europe/Paris"
_CORNER = 47.2, 2.4
PLACES = [
    PlaceRow("bakery", *moved_by(*_CORNER, 0, 0), "Heron Bakery", "Bakery"),
    PlaceRow("cafe", *moved_by(*_CORNER, 45, 10), "Kiln Café", "Café"),
    PlaceRow("gym", *moved_by(*_CORNER, 900, 0), "Slate Gym", "Gym"),
    PlaceRow("library", *moved_by(*_CORNER, 900, 900), "Wren Library", "Library"),
]
_SPOTS = {place.id: (place.lat, place.lon) for place in PLACES}


def at(clock, day=10):
    return datetime.fromisoformat(f"2026-03-{day}T{clock}+01:00").timestamp()


def morning(day=10):
    """At the bakery 08:00 to 08:20, the gym 08:30 to 09:40, and the library 09:50 to 11:00. One fix a minute.

    Mornings two days apart have too long a silence between them for a stay to bridge.
    """
    route = [("08:00", "bakery"), ("08:20", "bakery"), ("08:30", "gym"), ("09:40", "gym"), ("09:50", "library")]
    fixes = []
    for (start, here), (end, there) in zip(route, [*route[1:], ("11:00", "library")], strict=True):
        minutes = int(at(end, day) - at(start, day)) // 60
        for minute in range(minutes):
            lat, lon = (a + (b - a) * minute / minutes for a, b in zip(_SPOTS[here], _SPOTS[there], strict=True))
            fixes.append((at(start, day) + 60 * minute, round(lat + (minute % 3) * 1e-5, 6), round(lon, 6), 10.0))
    return fixes


def assigner(places=PLACES):
    return Assigner(PlaceIndex(places), {})


def write_places(path, places=PLACES):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = (place._replace(outline=place.outline.hex()) for place in places)
        csv.writer(file).writerows([PlaceRow._fields, *rows])
    return path


def place_ids(visits):
    return [visit["place"] and visit["place"]["id"] for visit in visits]
