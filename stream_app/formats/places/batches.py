"""What every place reader yields, and the checks that all its places pass."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import JsonRecord
from stream_app.formats.read_options import ReadOptions, in_box
from stream_app.formats.swapped_coordinates import is_swapped
from stream_app.records.base import MAX_TEXT_LENGTH
from stream_app.records.errors import RecordError
from stream_app.records.places import PlaceRow

BATCH_PLACES = 8192
_BAD_ID = RecordError("bad_record", f"id must be text of 1 to {MAX_TEXT_LENGTH} characters")
_BAD_POSITION = RecordError("bad_position", "lat or lon is missing, is not a number or is out of range")
_NULL_ISLAND = RecordError("null_island", "the position is exactly 0, 0")


class PlaceBatch(NamedTuple):
    """Places by column, since a file may have millions. A number that could not be read is NaN."""

    lines: Sequence[int]
    users: Sequence[str]
    ids: Sequence[str]
    lats: Any
    lons: Any
    names: Sequence[str]
    categories: Sequence[str]
    popularities: Sequence[float | None]


PlaceEntry = tuple[int, str, PlaceRow]
"""A line or 0, a user or nothing, and a place."""


def batches_of(entries: Iterator[PlaceEntry]) -> Iterator[PlaceBatch]:
    """Group places into batches of at most BATCH_PLACES."""
    while rows := [(line, user_id, *place) for line, user_id, place in islice(entries, BATCH_PLACES)]:
        yield PlaceBatch(*zip(*rows, strict=True))


def entries_of(
    file: InputFile,
    options: ReadOptions,
    records: Iterable[JsonRecord],
    read: Callable[[int, str, Any], PlaceEntry | None],
) -> Iterator[PlaceEntry]:
    """Yield the place that `read` finds in each record, rejecting those for which it raises RecordError."""
    for line, key, record in records:
        try:
            if entry := read(line, key, record):
                yield entry
        except RecordError as error:
            options.reject(error, record, file.at_line(line))


def valid_places(
    batches: Iterable[PlaceBatch], file: InputFile, options: ReadOptions
) -> Iterator[tuple[list[str], list[PlaceRow]]]:
    """Yield, for each batch, the users and the valid places within the bounding box.

    Latitude and longitude are exchanged if --swapped asks. A place with a bad id or position is rejected.
    """
    swapped = None
    for batch in batches:
        lats, lons = np.asarray(batch.lats, float), np.asarray(batch.lons, float)
        if swapped is None:
            swapped = is_swapped(options, "places", file.at_line(batch.lines[0]), lats, lons)
        if swapped:
            lats, lons = lons, lats
        id_lengths = np.fromiter(map(len, batch.ids), int, len(batch.ids))
        keep = np.ones(len(lats), bool)
        for bad, error in (
            ((id_lengths == 0) | (id_lengths > MAX_TEXT_LENGTH), _BAD_ID),
            (~((abs(lats) <= 90) & (abs(lons) <= 180)), _BAD_POSITION),
            ((lats == 0) & (lons == 0), _NULL_ISLAND),
        ):
            for index in np.flatnonzero(bad & keep).tolist():
                place = {
                    "id": batch.ids[index],
                    "name": batch.names[index],
                    "lat": lats[index].item(),
                    "lon": lons[index].item(),
                }
                options.reject(error, place, file.at_line(batch.lines[index]))
            keep &= ~bad
        kept = (keep & in_box(options.bbox, lats, lons) if options.bbox else keep).tolist()
        texts = _shortened(batch.names), _shortened(batch.categories)
        rows = zip(batch.ids, lats.tolist(), lons.tolist(), *texts, batch.popularities, strict=True)
        yield list(compress(batch.users, kept)), list(map(PlaceRow._make, compress(rows, kept)))


def _shortened(texts: Sequence[str]) -> Sequence[str]:
    return texts if max(map(len, texts), default=0) <= MAX_TEXT_LENGTH else [text[:MAX_TEXT_LENGTH] for text in texts]
