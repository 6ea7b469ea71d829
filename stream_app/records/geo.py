"""Distances on a sphere, which is within 0.6% of the ellipsoid."""

from math import asin, cos, radians, sin, sqrt

EARTH_RADIUS_M = 6_371_008.8
METRES_PER_DEGREE = radians(EARTH_RADIUS_M)


def distance_m(lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
    across = cos(radians(lat_a)) * cos(radians(lat_b)) * sin(radians(lon_b - lon_a) / 2) ** 2
    return 2 * EARTH_RADIUS_M * asin(min(1.0, sqrt(sin(radians(lat_b - lat_a) / 2) ** 2 + across)))


def wrapped_lon(lon: float) -> float:
    """A longitude, or a difference of two, brought into -180 to 180."""
    return lon if -180 <= lon <= 180 else (lon + 180) % 360 - 180
