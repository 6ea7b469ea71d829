"""Places in CSV."""

import re
from collections.abc import Iterator

from stream_app.formats.places.rows import place_row
from stream_app.formats.reading import Reading
from stream_app.formats.sources import Source
from stream_app.formats.tables.columns import Layout
from stream_app.formats.tables.numbers import coordinates, decimal_mark, is_blank, quantities, unwrapped
from stream_app.formats.tables.table import open_table
from stream_app.records.errors import RecordError
from stream_app.records.places import PlaceRow

_ROUNDED_ID = re.compile(r"\d[.,]\d+E\+\d\d")


def read_csv(source: Source, reading: Reading, layout: Layout) -> Iterator[tuple[int, str, PlaceRow]]:
    """Each place with its line and its user, if any."""
    table = open_table(source, reading, layout)
    for block in table.blocks():
        lat_cells = table.cells(block, "lat")
        lats, lons = coordinates(lat_cells, "NS").tolist(), coordinates(table.cells(block, "lon"), "EW").tolist()
        popularities = quantities(table.cells(block, "popularity"), decimal_mark(lat_cells)).tolist()
        texts = (map(unwrapped, table.cells(block, field)) for field in ("user_id", "id", "name", "category"))
        rows = zip(block.lines, lats, lons, popularities, table.cells(block, "closed"), *texts, strict=True)
        for index, (line, lat, lon, popularity, closed, user_id, place_id, name, category) in enumerate(rows):
            if closed and not is_blank(closed):
                continue
            try:
                if popularity < 0:
                    raise RecordError("bad_record", "popularity is not a number of zero or more")
                if "E+" in place_id and _ROUNDED_ID.fullmatch(place_id):
                    raise RecordError("bad_record", "id has lost digits, as happens in a spreadsheet")
                yield line, user_id, place_row(place_id, lat, lon, name, category, popularity)
            except RecordError as error:
                table.reject(error, block, index, user_id or None)
