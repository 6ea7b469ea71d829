"""The fixed grid of coarse tiles in which places are downloaded, and putting the tiles' places together.

A tile is a tenth of a degree high and as wide. Toward the poles it spans more degrees, so that none is narrow.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from math import ceil, cos, floor, radians
from typing import NamedTuple

from stream_app.records.geo import METRES_PER_DEGREE, distance_m, wrapped_lon
from stream_app.records.places import PlaceRow

RIM_M = 500
"""Farther than any model looks for a stay's place."""
MIN_WIDTH_M = 5000
SAME_PLACE_M = 100
"""Two entries of one name that are this near are one place."""
_POLE, _ANTIMERIDIAN = 900, 1800  # in tenths of a degree


class Tile(NamedTuple):
    """A tile, by its south-west corner in tenths of a degree."""

    south: int
    west: int

    @property
    def box(self) -> tuple[float, float, float, float]:
        """West, south, east and north of the tile with its rim. West is the larger across the antimeridian.

        With the rim a stay needs its own tile alone. Asking for the neighbours would show that it is near their edge.
        """
        rim_deg = _degrees_of(RIM_M, 0)
        south, north = max(-90.0, self.south / 10 - rim_deg), min(90.0, (self.south + 1) / 10 + rim_deg)
        west, east = -180.0, 180.0
        if (width := _width(self.south)) < 2 * _ANTIMERIDIAN:
            rim_deg = _degrees_of(RIM_M, max(abs(south), abs(north)))
            west, east = wrapped_lon(self.west / 10 - rim_deg), wrapped_lon((self.west + width) / 10 + rim_deg)
        return round(west, 3), round(south, 3), round(east, 3), round(north, 3)


def tile_at(lat: float, lon: float) -> Tile:
    """Return the tile that holds a position."""
    south, from_antimeridian = min(floor(lat * 10), _POLE - 1), (floor(lon * 10) + _ANTIMERIDIAN) % (2 * _ANTIMERIDIAN)
    return Tile(south, from_antimeridian - from_antimeridian % _width(south) - _ANTIMERIDIAN)


def tiles_in(box: tuple[float, float, float, float]) -> Iterator[Tile]:
    """Yield each tile that overlaps a box of west, south, east and north, once. It may cross the antimeridian."""
    west, south, east, north = box
    first, end = floor(west * 10) + _ANTIMERIDIAN, ceil(east * 10) + _ANTIMERIDIAN * (3 if east < west else 1)
    for row in range(min(floor(south * 10), _POLE - 1), ceil(north * 10)):
        width = _width(row)
        start = first - first % width
        for column in range(start, min(max(end, start + 1), start + 2 * _ANTIMERIDIAN), width):
            yield Tile(row, column % (2 * _ANTIMERIDIAN) - _ANTIMERIDIAN)


def places_once(tiles: Collection[Tile], by_tile: Iterable[tuple[Tile, Iterable[PlaceRow]]]) -> Iterator[PlaceRow]:
    """Yield each place of these overlapping tiles once.

    The tile that holds its pin has the say, since a neighbour's rim may show a shop's outline without its node.
    """
    strays: set[str] = set()
    for tile, places in by_tile:
        for place in places:
            home = tile_at(place.lat, place.lon)
            if home == tile:
                yield place
            elif home not in tiles and place.id not in strays:
                strays.add(place.id)
                yield place


def without_repeats(fetched: Iterable[PlaceRow], given: Iterable[PlaceRow]) -> Iterator[PlaceRow]:
    """Yield the `given` places, then the `fetched` ones that repeat none of them by id, or by name and position."""
    by_id = {place.id: place for place in fetched}
    by_name: defaultdict[tuple[str, int], list[PlaceRow]] = defaultdict(list)
    for place in by_id.values():
        if place.name:
            by_name[place.name.casefold(), floor(place.lat * 100)].append(place)  # a chain has thousands of one name
    for place in given:
        yield place
        by_id.pop(place.id, None)
        name, band = place.name.casefold(), floor(place.lat * 100 - 0.5)
        for namesake in (*by_name.get((name, band), ()), *by_name.get((name, band + 1), ())):
            if distance_m(place.lat, place.lon, namesake.lat, namesake.lon) < SAME_PLACE_M:
                by_id.pop(namesake.id, None)
    yield from by_id.values()


@cache
def _width(south: int) -> int:
    """In tenths of a degree, and a divisor of the full circle."""
    tenth_m = METRES_PER_DEGREE / 10 * cos(radians(max(abs(south), abs(south + 1)) / 10))
    circle = 2 * _ANTIMERIDIAN
    return next((width for width in range(1, circle) if not circle % width and width * tenth_m >= MIN_WIDTH_M), circle)


def _degrees_of(metres: float, lat: float) -> float:
    return ceil(1000 * metres / (METRES_PER_DEGREE * cos(radians(lat)))) / 1000
