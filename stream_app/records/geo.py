"""Distances on a sphere, which is within 0.6% of the ellipsoid."""

from math import asin, cos, floor, radians, sin, sqrt

from stream_app.records.compiled import compilable

EARTH_RADIUS_M = 6_371_008.8
METRES_PER_DEGREE = radians(EARTH_RADIUS_M)


@compilable
def distance_m(lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
    """Return the great-circle distance in metres between two points given in degrees."""
    east, north = sin(radians(lon_b - lon_a) / 2), sin(radians(lat_b - lat_a) / 2)
    across = cos(radians(lat_a)) * cos(radians(lat_b)) * (east * east)
    return 2 * EARTH_RADIUS_M * asin(min(1.0, sqrt(north * north + across)))


@compilable
def is_beyond(lat_a: float, lon_a: float, lat_b: float, lon_b: float, limit_m: float) -> bool:
    """Return whether `distance_m` is above a limit, in less time where it is far below."""
    longest_way_m = (abs(lat_b - lat_a) + abs(lon_b - lon_a)) * METRES_PER_DEGREE
    return longest_way_m > limit_m - 1.0 and distance_m(lat_a, lon_a, lat_b, lon_b) > limit_m


@compilable
def length_m(east_m: float, north_m: float) -> float:
    """Return the length of an offset."""
    return sqrt(east_m * east_m + north_m * north_m)


@compilable
def to_six_places(degrees: float) -> float:
    """Return exactly `round(degrees, 6)`, which numba only approximates. The mean of two fixes is often a near tie."""
    below = floor(degrees * 1e6)
    coarse = floor(degrees * 2.0**24) / 2.0**24  # each of the two parts times a million is exact
    beyond_half = (coarse * 1e6 - (below + 0.5)) + (degrees - coarse) * 1e6
    return (below + (beyond_half > 0 or (beyond_half == 0 and below % 2 == 1))) / 1e6


@compilable
def wrapped_lon(lon: float) -> float:
    """Bring a longitude, or a difference of two, into -180 to 180 degrees."""
    return lon if -180 <= lon <= 180 else (lon + 180) % 360 - 180


@compilable
def offset_m(from_lat: float, from_lon: float, lat: float, lon: float) -> tuple[float, float]:
    """Return the metres east and north from the first point to the second, on a flat map: for short hops only."""
    east_m = wrapped_lon(lon - from_lon) * METRES_PER_DEGREE * cos(radians(from_lat))
    return east_m, (lat - from_lat) * METRES_PER_DEGREE


@compilable
def moved_by(lat: float, lon: float, east_m: float, north_m: float) -> tuple[float, float]:
    """Return the latitude and longitude that lie these metres east and north of a point. It inverts `offset_m`."""
    east_deg = east_m / (METRES_PER_DEGREE * cos(radians(lat)))
    return max(-90.0, min(90.0, lat + north_m / METRES_PER_DEGREE)), wrapped_lon(lon + east_deg)
