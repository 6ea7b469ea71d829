import csv
import io
import json

import pytest

from stream_app.formats.labels import read_labels
from stream_app.formats.visits.writers import WRITERS
from stream_app.records.places import Place
from stream_app.records.visits import Visit
from tests.support.files import write


def visit(name="Kiln Café", place_id="p1", **changes):
    fields = {
        "visit_id": "v1",
        "user_id": "ana",
        "start": "2026-03-14T22:00:00-04:00",
        "end": "2026-03-15T07:30:00-04:00",
        "lat": 40.75,
        "lon": -73.5,
        "place": Place(id=place_id, name=name, category="Dining > Café", lat=40.7, lon=-73.4),
    }
    return Visit(**fields | changes, confidence=0.81, alternatives=[], revision=0, status="final", source="model")


def written(output_format, *visits):
    WRITERS[output_format]([it.encode() for it in visits], file := io.StringIO())
    return file.getvalue()


def test_csv_is_flat():
    named, unnamed = csv.DictReader(io.StringIO(written("csv", visit('A "B",\nC'), visit(place=None))))
    assert (named["place_name"], named["minutes"], named["lon"]) == ('A "B",\nC', "570.0", "-73.5")
    assert (named["start"], unnamed["place_id"]) == ("2026-03-14T22:00:00-04:00", "")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@A", "'@A"),
        (" =1", "' =1"),
        ("a;=1", "a;'=1"),
        ("A-1", "A-1"),
    ],
)
def test_csv_text_is_no_formula(name, cell):
    (row,) = csv.DictReader(io.StringIO(written("csv", visit(name, user_id=name))))
    assert row["place_name"] == row["user_id"] == cell


def test_csv_can_be_given_back_as_labels(tmp_path):
    original = visit(place_id="-17")
    (label,) = read_labels(write(tmp_path / "visits.csv", written("csv", original)))["ana"].labels
    assert (label.start, label.end, label.place_id) == (original.start, original.end, "-17")


@pytest.mark.parametrize("count", [0, 1, 2])
def test_geojson(count):
    features = json.loads(written("geojson", *[visit()] * count))["features"]
    seen = [(feature["geometry"]["coordinates"], feature["properties"]["place_name"]) for feature in features]
    assert seen == [([-73.5, 40.75], "Kiln Café")] * count


def test_the_table_shows_names_as_text():
    table = written("table", visit("[red]K\x1b[2J"), visit(place=None))
    assert table.count("ana, Sat 2026-03-14 (-04:00)") == 1 and "\x1b" not in table
    named, unnamed = table.splitlines()[-2:]
    assert named.split() == ["22:00-07:30", "+1", "9", "h", "30", "[red]K", "[2J", "Café", "81%"]
    assert "40.7500, -73.5000" in unnamed
