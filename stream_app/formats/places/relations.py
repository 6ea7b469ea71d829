"""The outline of an OpenStreetMap multipolygon, put together from its ways."""

from collections import Counter
from collections.abc import Sequence

from stream_app.formats.places.wkb import DAMAGED, Ring
from stream_app.records.geo import wrapped_lon

Member = tuple[str, Ring]
"""A way's role and its positions, which are empty if any is missing."""


def relation_wkb(members: Sequence[Member]) -> bytes:
    """Return the area that the ways enclose, or DAMAGED if an outer ring is incomplete. Incomplete holes are lost."""
    import shapely

    outer = [way for role, way in members if role in ("outer", "")]
    inner = [way for role, way in members if role == "inner" and len(way) > 1]
    if not outer or min(map(len, outer)) < 2:
        return DAMAGED
    _, first_lon = outer[0][0]

    def unwrapped(lon: float) -> float:
        return lon if abs(lon - first_lon) <= 180 else round(first_lon + wrapped_lon(lon - first_lon), 7)

    lines = [[(unwrapped(lon), lat) for lat, lon in way] for way in outer + inner]
    ends = Counter(end for line in lines[: len(outer)] for end in (line[0], line[-1]))
    if any(count % 2 for count in ends.values()):
        return DAMAGED
    try:
        return bytes(shapely.build_area(shapely.node(shapely.MultiLineString(lines))).wkb)
    except shapely.errors.ShapelyError:
        return DAMAGED
