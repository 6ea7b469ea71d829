"""Positions as points in space, where the poles and the antimeridian are nothing special."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.distance import cdist

from stream_app.records.geo import EARTH_RADIUS_M

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def points_m(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Convert latitudes and longitudes in degrees to rows of x, y and z, in metres from the Earth's centre.

    Up to 100 km, a straight line is the ground distance to within a metre.
    """
    phi, lam = np.radians(lat), np.radians(lon)
    points = np.empty((len(phi), 3))
    across = np.cos(phi)
    points[:, 0], points[:, 1], points[:, 2] = across * np.cos(lam), across * np.sin(lam), np.sin(phi)
    points *= EARTH_RADIUS_M
    return points


def lengths_m(vectors: Floats) -> Floats:
    """Return the length of each vector along the last axis, in metres."""
    lengths: Floats = np.sqrt(np.einsum("...i,...i", vectors, vectors))
    return lengths


def distances_m(points: Floats, others: Floats) -> Floats:
    """Return the straight-line distances in metres from each point (rows) to each of the others (columns)."""
    distances: Floats = cdist(points, others)
    return distances
