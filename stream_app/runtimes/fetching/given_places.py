"""What a server's own files give, kept in a form that downloaded places can be added to."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.spatial import cKDTree

from stream_app.assignment.assigner import Assigner
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import points_m
from stream_app.places.tiles import RIM_M, without_repeats
from stream_app.records.places import PlaceRow
from stream_app.records.stored import decode_stored, encode_stored

_BLOCK_PLACES = 8192


class GivenPlaces:
    """The rows of --places, and an assigner for its model and personal places.

    The rows are held compressed, since reading a country's file again for each new tile would take minutes.
    """

    def __init__(self, rows: Iterable[PlaceRow], assigner: Assigner) -> None:
        self._assigner, self._blocks = assigner, list[bytes]()
        rows, points = iter(rows), [np.empty((0, 3))]
        while block := list(islice(rows, _BLOCK_PLACES)):
            self._blocks.append(encode_stored(block))
            points.append(points_m([row.lat for row in block], [row.lon for row in block]))
        self._pins = cKDTree(np.concatenate(points), balanced_tree=False)

    def has_places(self, lats: Sequence[float], lons: Sequence[float]) -> list[bool]:
        """Return, for each position, whether a given place's pin lies within RIM_M."""
        distances_m, _ = self._pins.query(points_m(lats, lons), distance_upper_bound=RIM_M)
        return list(np.isfinite(distances_m))

    def assigner_with(self, fetched: Iterable[PlaceRow]) -> Assigner:
        """Build an assigner over the given places and the fetched ones that repeat none of them."""
        return Assigner(
            PlaceIndex(without_repeats(fetched, self._rows())), self._assigner.personal, self._assigner.model
        )

    def _rows(self) -> Iterator[PlaceRow]:
        for block in self._blocks:
            yield from decode_stored(block, list[PlaceRow])
