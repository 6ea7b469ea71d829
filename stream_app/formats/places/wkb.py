"""Rings of positions, written as WKB."""

import struct
from collections.abc import Sequence

from stream_app.formats.positions import Position

Ring = Sequence[Position]

DAMAGED = b"\0"
"""Stands for an outline that could not be put together, so that it is reported with those that cannot be read."""


def polygons_wkb(polygons: Sequence[Sequence[Ring]]) -> bytes:
    """Return the WKB of polygons, each an outer ring and then its holes. Open rings are closed; lines are dropped."""
    parts = [_polygon(rings) for rings in polygons if rings and _is_ring(rings[0])]
    if len(parts) > 1:
        return struct.pack("<BII", 1, 6, len(parts)) + b"".join(parts)
    return parts[0] if parts else DAMAGED


def _is_ring(ring: Ring) -> bool:
    return len(ring) > 3 or len(set(ring)) == 3


def _polygon(rings: Sequence[Ring]) -> bytes:
    closed = [ring if ring[0] == ring[-1] else [*ring, ring[0]] for ring in rings if _is_ring(ring)]
    return struct.pack("<BII", 1, 3, len(closed)) + b"".join(
        struct.pack(f"<I{2 * len(ring)}d", len(ring), *[it for lat, lon in ring for it in (lon, lat)])
        for ring in closed
    )
