"""Place files, recognised by their content."""

from collections.abc import Iterator
from pathlib import Path

from stream_app.formats.places.delimited import read_csv
from stream_app.formats.reading import DEFAULT_READING, Reading
from stream_app.formats.sources import sources_in
from stream_app.formats.tables.columns import PERSONAL_PLACES, PLACES
from stream_app.records.places import Place, PlaceRow


def read_places(path: Path, reading: Reading = DEFAULT_READING) -> Iterator[PlaceRow]:
    for source in sources_in([path]):
        yield from (row for _, _, row in read_csv(source, reading, PLACES))


def read_personal_places(path: Path, reading: Reading = DEFAULT_READING) -> dict[str, list[Place]]:
    places: dict[str, list[Place]] = {}
    for source in sources_in([path]):
        for _, user_id, row in read_csv(source, reading, PERSONAL_PLACES):
            place = Place(id=row.id, name=row.name or None, category=row.category or None, lat=row.lat, lon=row.lon)
            places.setdefault(user_id, []).append(place)
    return places
