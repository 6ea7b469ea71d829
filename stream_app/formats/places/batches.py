"""What every place reader yields, and the checks that all its places pass."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np

from stream_app.formats.input_files import InputFile
from stream_app.formats.json_stream import JsonRecord
from stream_app.formats.read_options import ReadOptions, in_box
from stream_app.formats.swapped_coordinates import is_swapped
from stream_app.places.sphere import Floats
from stream_app.records.base import MAX_TEXT_LENGTH
from stream_app.records.errors import RecordError
from stream_app.records.places import MAX_RADIUS_M, PlaceRow

BATCH_PLACES = 8192
_BAD_ID = RecordError("bad_record", f"id must be text of 1 to {MAX_TEXT_LENGTH} characters")
_BAD_POSITION = RecordError("bad_position", "lat or lon is missing, is not a number or is out of range")
_BAD_RADIUS = RecordError("bad_record", f"radius_m must be a number above 0 and at most {MAX_RADIUS_M}")
_NULL_ISLAND = RecordError("null_island", "the position is exactly 0, 0")


class PlaceBatch(NamedTuple):
    """Places by column, since a file may have millions. A number that could not be read is NaN."""

    lines: Sequence[int]
    users: Sequence[str]
    radii_m: Any
    """NaN where none is given, and negative where it is no number."""
    ids: Sequence[str]
    lats: Any
    lons: Any
    names: Sequence[str]
    categories: Sequence[str]
    popularities: Sequence[float | None]
    outlines: Sequence[bytes]
    opening_hours: Sequence[str]


PlaceEntry = tuple[int, str, float, PlaceRow]
"""A line or 0, a user or nothing, a radius or NaN, and a place."""


def batches_of(entries: Iterator[PlaceEntry]) -> Iterator[PlaceBatch]:
    """Group places into batches of at most BATCH_PLACES."""
    while rows := [
        (line, user_id, radius_m, *place) for line, user_id, radius_m, place in islice(entries, BATCH_PLACES)
    ]:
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
) -> Iterator[tuple[list[str], Floats, list[PlaceRow]]]:
    """Yield, for each batch, the users, the radii and the valid places within the bounding box.

    Latitude and longitude are exchanged if --swapped asks. A place with a bad id or position is rejected. One
    whose outline is damaged or too large is kept as a pin, with a note.
    """
    swapped = None
    lost: Counter[str] = Counter()
    first_lost: dict[str, str] = {}
    for batch in batches:
        lats, lons = np.asarray(batch.lats, float), np.asarray(batch.lons, float)
        if swapped is None:
            swapped = is_swapped(options, "places", file.at_line(batch.lines[0]), lats, lons)
        if swapped:
            lats, lons = lons, lats
        id_lengths = np.fromiter(map(len, batch.ids), int, len(batch.ids))
        radii_m = np.array(batch.radii_m, float)
        keep = np.ones(len(lats), bool)
        for bad, error in (
            ((id_lengths == 0) | (id_lengths > MAX_TEXT_LENGTH), _BAD_ID),
            (~((abs(lats) <= 90) & (abs(lons) <= 180)), _BAD_POSITION),
            ((lats == 0) & (lons == 0), _NULL_ISLAND),
            ((radii_m <= 0) | (radii_m > MAX_RADIUS_M), _BAD_RADIUS),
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
        if options.bbox:
            keep &= in_box(options.bbox, lats, lons)
        outlines = batch.outlines
        if any(outlines) and len(at := np.flatnonzero(keep & np.fromiter(map(bool, outlines), bool))):
            from stream_app.formats.places.outlines import checked_outlines

            checked = checked_outlines([outlines[index] for index in at.tolist()], lats[at], lons[at], swapped)
            lats[at], lons[at], outlines = checked.lats, checked.lons, list(outlines)
            equivalent_m = np.where(checked.radius_m > 0, checked.radius_m.round(1).clip(0.1, MAX_RADIUS_M), np.nan)
            radii_m[at] = np.where(np.isnan(radii_m[at]), equivalent_m, radii_m[at])
            for index, outline, problem in zip(at.tolist(), checked.outlines, checked.problems, strict=True):
                outlines[index] = outline
                if problem:
                    lost[problem] += 1
                    first_lost.setdefault(problem, batch.ids[index])
        kept = keep.tolist()
        texts = _shortened(batch.names), _shortened(batch.categories)
        details = batch.popularities, outlines, batch.opening_hours
        rows = zip(batch.ids, lats.tolist(), lons.tolist(), *texts, *details, strict=True)
        yield list(compress(batch.users, kept)), radii_m[keep], list(map(PlaceRow._make, compress(rows, kept)))
    for problem, count in lost.items():
        options.note(f"{file.name}: outlines {problem} are used as pins: {count:,}, the first {first_lost[problem]!r}")


def _shortened(texts: Sequence[str]) -> Sequence[str]:
    return texts if max(map(len, texts), default=0) <= MAX_TEXT_LENGTH else [text[:MAX_TEXT_LENGTH] for text in texts]
