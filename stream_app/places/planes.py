"""A flat map around each of many centres, on which an outline is measured in metres.

The projection is Lambert's azimuthal one: it keeps areas, and has no seam at the antimeridian or the poles. A position
on a map is a complex number, with east as its real part and north as its imaginary part.
"""

import numpy as np
from numpy.typing import NDArray

from stream_app.places.sphere import Floats, lengths_m
from stream_app.records.geo import EARTH_RADIUS_M

Spots = NDArray[np.complex128]


def axes_at(centres: Floats) -> Spots:
    """Return, for each centre from `points_m`, its unit vector east plus i times its unit vector north."""
    x, y, z = centres.T
    lam, phi = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros(len(lam))], 1)
    north = np.stack([-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)], 1)
    axes: Spots = east + 1j * north
    return axes


def flattened(points: Floats, centres: Floats, axes: Spots) -> Spots:
    """Return where each point lies on the map around the centre in the same row."""
    offsets = points - centres
    heading = np.einsum("ij,ij->i", offsets, axes)
    heading[heading == 0] = 1  # straight through the Earth, or no way at all
    spots: Spots = heading * (lengths_m(offsets) / abs(heading))
    return spots


def lat_lon_of(spots: Spots, centres: Floats) -> tuple[Floats, Floats]:
    """Return the latitudes and longitudes of spots, each on the map around the centre in the same row."""
    drop = (abs(spots) / EARTH_RADIUS_M) ** 2 / 2
    along = (spots.conj()[:, None] * axes_at(centres)).real * np.sqrt(1 - drop / 2)[:, None]
    x, y, z = (centres * (1 - drop)[:, None] + along).T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
