"""Places in CSV or Parquet: one's own list, Overture places or Foursquare OS Places."""

import re
from collections.abc import Iterator
from itertools import compress

import numpy as np

from stream_app.formats.places.batches import PlaceBatch
from stream_app.formats.places.visitable import OSM_KEYS, is_closed, is_no_destination, osm_category
from stream_app.formats.tables.columns import CLOSURE_FIELDS, DIRECTORY_CATEGORY_FIELDS
from stream_app.formats.tables.numbers import decimal_mark, is_blank, parse_coordinates, parse_quantities, texts
from stream_app.formats.tables.table import Block, InputTable
from stream_app.places.sphere import Floats
from stream_app.records.errors import RecordError

_ROUNDED_ID = re.compile(r"\d([.,]\d+)?E\+\d\d")


def read_place_table(table: InputTable) -> Iterator[PlaceBatch]:
    """Yield a table's places in batches, leaving out bad rows and what is closed or cannot be visited."""
    left_out = 0
    for block in table.blocks(numbers=("lat", "lon", "popularity")):
        lat_cells, ids = table.cells(block, "lat"), texts(table.cells(block, "id"))
        popularities = parse_quantities(table.cells(block, "popularity"), decimal_mark(lat_cells))
        categories, keep = _categories(table, block)
        left_out += keep.count(False)
        for index in np.flatnonzero(popularities < 0).tolist():
            keep[index] = False
            table.reject(RecordError("bad_record", "popularity is not a number of zero or more"), block, index)
        if "E+" in "".join(ids):
            for index in compress(range(len(ids)), map(_ROUNDED_ID.fullmatch, ids)):
                keep[index] = False
                table.reject(RecordError("bad_record", "id has lost digits, as happens in a spreadsheet"), block, index)
        lats, lons, outlines = _geometry(table, block)
        batch = PlaceBatch(
            block.lines,
            texts(table.cells(block, "user_id")),
            _radii_m(table, block),
            ids,
            lats,
            lons,
            texts(table.cells(block, "name")),
            categories,
            np.where(np.isfinite(popularities), popularities, None).tolist(),  # type: ignore[call-overload]
            outlines,
            _optional_texts(table, block, "opening_hours"),
        )
        if any(keep):
            yield batch if all(keep) else PlaceBatch._make(list(compress(column, keep)) for column in batch)
    if left_out:
        table.options.note(f"{table.file.name}: left out {left_out:,} closed places, stops and street furniture")


def _optional_texts(table: InputTable, block: Block, field: str) -> list[str]:
    return texts(table.cells(block, field)) if field in table.fields else [""] * len(block.lines)


def _radii_m(table: InputTable, block: Block) -> Floats:
    if "radius_m" not in table.fields:
        return np.full(len(block.lines), np.nan)
    return parse_quantities(table.cells(block, "radius_m"), decimal_mark(table.cells(block, "lat")), "m")


def _geometry(table: InputTable, block: Block) -> tuple[Floats, Floats, list[bytes]]:
    """Latitudes, longitudes and outlines. A row without a position gets the middle of its geometry."""
    lats, lons = parse_coordinates(table.cells(block, "lat"), "NS"), parse_coordinates(table.cells(block, "lon"), "EW")
    if not any(cells := _optional_texts(table, block, "outline")):
        return lats, lons, [b""] * len(cells)
    from stream_app.formats.places.geometry_cells import geometries_in, outlines_of, pins_of

    cells = ["" if is_blank(cell) else cell for cell in cells]
    geometries, unplaced = geometries_in(cells), np.isnan(lats) | np.isnan(lons)
    lats[unplaced], lons[unplaced] = pins_of(geometries[unplaced])
    return lats, lons, outlines_of(cells, geometries)


def _categories(table: InputTable, block: Block) -> tuple[list[str], list[bool]]:
    """Also whether each place is kept. A map or directory lists much that one cannot visit; one's own list does not."""
    categories, keep = texts(table.cells(block, "category")), [True] * len(block.lines)
    if fields := [field for field in DIRECTORY_CATEGORY_FIELDS if field in table.fields]:
        choices = zip(*(table.cells(block, field) for field in fields), strict=True)
        categories = [next(filter(None, choice), "").partition("\n")[0] for choice in choices]
        keep = [not is_no_destination(category) for category in categories]
    elif "osm_key" in table.fields:
        tagged = zip(table.cells(block, "osm_key"), categories, table.cells(block, "name"), strict=True)
        keep = [key not in OSM_KEYS or bool(osm_category({key: value, "name": name})) for key, value, name in tagged]
    if any(field in table.fields for field in CLOSURE_FIELDS):
        closed = map(is_closed, *(table.cells(block, field) for field in CLOSURE_FIELDS))
        keep = [kept and not gone for kept, gone in zip(keep, closed, strict=True)]
    return categories, keep
