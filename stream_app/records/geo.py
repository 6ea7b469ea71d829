"""Distances on a sphere, which is within 0.6% of the ellipsoid."""

from math import asin, cos, radians, sin, sqrt

EARTH_RADIUS_M = 6_371_008.8
METRES_PER_DEGREE = radians(EARTH_RADIUS_M)


def distance_m(lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
    """Return the great-circle distance in metres between two points given in degrees."""
    across = cos(radians(lat_a)) * cos(radians(lat_b)) * sin(radians(lon_b - lon_a) / 2) ** 2
    return 2 * EARTH_RADIUS_M * asin(min(1.0, sqrt(sin(radians(lat_b - lat_a) / 2) ** 2 + across)))


def wrapped_lon(lon: float) -> float:
    """Bring a longitude, or a difference of two, into -180 to 180 degrees."""
    return lon if -180 <= lon <= 180 else (lon + 180) % 360 - 180


def offset_m(from_lat: float, from_lon: float, lat: float, lon: float) -> tuple[float, float]:
    """Return the metres east and north from the first point to the second, on a flat map: for short hops only."""
    east_m = wrapped_lon(lon - from_lon) * METRES_PER_DEGREE * cos(radians(from_lat))
    return east_m, (lat - from_lat) * METRES_PER_DEGREE


def moved_by(lat: float, lon: float, east_m: float, north_m: float) -> tuple[float, float]:
    """Return the latitude and longitude that lie these metres east and north of a point. It inverts `offset_m`."""
    east_deg = east_m / (METRES_PER_DEGREE * cos(radians(lat)))
    return max(-90.0, min(90.0, lat + north_m / METRES_PER_DEGREE)), wrapped_lon(lon + east_deg)
