"""`sojourn places fetch`, always with the stand-in's address."""

import csv
import gzip
import json
from math import cos, sin, tau

import pytest
import shapely
from click.testing import CliRunner

from stream_app.cli.commands.places import fetch
from stream_app.cli.main import sojourn
from stream_app.formats.places.reader import read_places
from stream_app.places.tiles import tile_at
from stream_app.runtimes.fetching import fetch_run, pacing
from tests.support import overpass, street
from tests.support.overpass import courtyard, node, way

BOX = "2.41,47.21,2.45,47.25"
TOWN = [
    node(1, 47.22, 2.42, amenity="cafe", name='Kiln "Café", 窯', opening_hours="Mo-Fr 08:00-18:00"),
    node(2, 47.22, 2.4201, amenity="bench"),
    node(3, 47.29, 2.49, shop="bakery", name="Beyond the box"),
    way(4, 47.2505, 2.43, 200, leisure="park", name="Across the edge"),
    courtyard(5, 47.23, 2.43, 60, building="yes", name="Cloister"),
]


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(pacing, "PAUSE_S", 0)
    with overpass.stand_in(TOWN) as service:
        service.fetch = lambda *more: CliRunner().invoke(sojourn, ["places", "fetch", "--overpass", service.url, *more])
        yield service


def write_track(path, fixes):
    path.write_text("user_id,time,lat,lon\n" + "".join(f"ana,{time_s},{lat},{lon}\n" for time_s, lat, lon, _ in fixes))


@pytest.mark.parametrize("name", ["places.geojson", "places.csv", "places.json.gz"])
def test_a_box_s_places_are_read_back_with_outlines_and_hours_and_carry_their_credit(service, tmp_path, name):
    run = service.fetch("--bbox", BOX, "-o", name)
    assert "Wrote 3 places, 2 with an outline and 1 with opening hours, from 1 tile (1 downloaded now)" in run.stderr
    cafe, cloister, park = read_places(tmp_path / name)
    assert cafe == ("node/1", 47.22, 2.42, 'Kiln "Café", 窯', "cafe", None, b"", "Mo-Fr 08:00-18:00")
    assert (cloister.id, len(shapely.from_wkb(cloister.outline).interiors)) == ("relation/5", 1)
    assert (park.category, shapely.from_wkb(park.outline).contains(shapely.Point(2.43, 47.249))) == ("park", True)
    written = (tmp_path / name).read_bytes()
    assert "© OpenStreetMap contributors, ODbL" in (gzip.decompress(written) if "gz" in name else written).decode()
    assert "(0 downloaded now)" in service.fetch("--bbox", BOX, "-o", name).stderr
    assert (tmp_path / name).read_bytes() == written
    assert [it.stat().st_mode & 0o777 for it in (tmp_path / "cache" / "sojourn").glob("*.db")] == [0o600]


def test_an_outline_too_long_for_a_csv_cell_loses_detail_and_not_its_place(service, tmp_path):
    shore = [{"lat": 47.23 + sin(tau * it / 9000) / 99, "lon": 2.43 + cos(tau * it / 9000) / 99} for it in range(9000)]
    service.elements = [way(1, 47.23, 2.43, 1, leisure="park") | {"geometry": [*shore, shore[0]]}]
    service.fetch("--bbox", BOX, "-o", "places.csv")
    (park,) = read_places(tmp_path / "places.csv")
    assert shapely.from_wkb(park.outline).area == pytest.approx(tau / 2 / 99**2, rel=0.01)


def test_a_box_across_the_antimeridian(service):
    service.elements = [node(1, -16.75, 179.99, shop="kiosk"), node(2, -16.75, -179.999, shop="kiosk")]
    run = service.fetch("--bbox", "179.95,-16.79,-179.95,-16.71", "-o", "-")
    assert sorted(it["id"] for it in json.loads(run.stdout)["features"]) == ["node/1", "node/2"]


def test_around_tracks_asks_where_they_stay_and_not_where_they_pass_and_the_file_names_their_visits(service, tmp_path):
    service.elements = [node(at, it.lat, it.lon, amenity=it.id, name=it.name) for at, it in enumerate(street.PLACES)]
    morning = street.morning()
    end_s, lat, lon, _ = morning[-1]
    write_track(tmp_path / "morning.csv", morning)
    write_track(tmp_path / "drive.csv", [(end_s + 60 * it, lat + it / 70, lon, 0) for it in range(1, 60)])
    assert service.fetch("--around", "drive.csv", "morning.csv", "-o", "places.geojson").exit_code == 0
    assert [it.box for it in service.requests] == [tile_at(lat, lon).box]
    CliRunner().invoke(sojourn, ["assign", "morning.csv", "--places", "places.geojson", "-o", "visits.csv"])
    with (tmp_path / "visits.csv").open(encoding="utf-8-sig") as file:
        assert [row["place_name"] for row in csv.DictReader(file)] == ["Heron Bakery", "Slate Gym", "Wren Library"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o out.csv", "either --bbox"),
        (f"--bbox {BOX} --around track.csv -o out.csv", "either --bbox"),
        ("--bbox -180,-90,180,90 -o out.csv", "more than 100 tiles"),
        ("--bbox 1,3,2,2 -o out.csv", "south below north"),
        (f"--bbox {BOX} -o out.parquet", "written as .geojson or .csv"),
        (f"--bbox {BOX} -o missing/out.csv", "cannot be written"),
        (f"--bbox {BOX} -o out.csv --cache-dir track.csv/cache", "Not a directory"),
        (f"--bbox {BOX} -o out.csv --overpass 127.0.0.1/api", "must look like"),
        ("--around track.csv -o track.csv", "already an input"),
        ("--around . -o track.csv", "already an input"),
        ("--around one.csv -o out.csv", "stay nowhere"),
        ("--around track.csv -o out.csv", "stay in more than"),
    ],
)
def test_unusable_input_is_refused_before_anything_is_asked(service, tmp_path, monkeypatch, arguments, message):
    monkeypatch.setattr(fetch_run, "MAX_TRACK_TILES", 0)
    write_track(tmp_path / "track.csv", street.morning())
    write_track(tmp_path / "one.csv", street.morning()[:1])
    run = service.fetch(*arguments.split())
    assert (run.exit_code, service.requests) == (2, [])
    assert message in run.stderr


@pytest.mark.parametrize("fault", [overpass.error_page(403), lambda found: overpass.whole([])])
def test_a_run_that_fails_or_finds_nothing_leaves_the_old_file(service, tmp_path, fault):
    (tmp_path / "places.csv").write_text("old")
    service.otherwise = fault
    assert service.fetch("--bbox", BOX, "-o", "places.csv").exit_code == 2
    assert (tmp_path / "places.csv").read_text() == "old"


def test_the_default_service_is_the_public_one():
    (option,) = (it for it in fetch.params if it.name == "overpass")
    assert option.default == "https://overpass-api.de/api/interpreter"
