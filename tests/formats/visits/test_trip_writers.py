import csv
import json

import pytest
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from tests.support.walks import HOUR, MINUTE, Walk


@pytest.fixture
def write_trips(tmp_path):
    """A walk over the antimeridian, a silence, and a drive."""
    walk = Walk(origin=(-16.8, 179.995)).stay(HOUR).go(1200, 0).fix().silent(12 * MINUTE, (9000, 0))
    rows = (f"=ana,{time_s},{lat},{lon}\n" for time_s, lat, lon, _ in walk.go(16_000, 0, 14).stay(HOUR).fixes)
    (tmp_path / "fixes.csv").write_text("user_id,time,lat,lon\n" + "".join(rows))

    def run(name):
        result = CliRunner().invoke(sojourn, ["assign", str(tmp_path / "fixes.csv"), "--trips", str(tmp_path / name)])
        assert (result.exit_code, "2 visits, 1 trip" in result.stderr) == (0, True), result.stderr
        return (tmp_path / name).read_text(encoding="utf-8-sig")

    return run


def test_every_format_tells_the_same_trip(write_trips):
    trip = json.loads(write_trips("trips.jsonl"))
    assert [leg["mode"] for leg in trip["legs"]] == ["walk", "unknown", "vehicle"]
    [row] = csv.DictReader(write_trips("trips.csv").splitlines())
    assert (row["user_id"], row["mode"], row["path"].lstrip("'")) == ("'=ana", "unknown", trip["path"])
    assert [int(row[f"{leg['mode']}_m"]) for leg in trip["legs"]] == [leg["distance_m"] for leg in trip["legs"]]
    assert write_trips("trips.txt").endswith("km  walk, unknown, vehicle\n")


def test_geojson_draws_neither_a_silence_nor_a_line_round_the_world(write_trips):
    [feature] = json.loads(write_trips("trips.geojson"))["features"]
    west, east, drive = feature["geometry"]["coordinates"]
    assert (west[-1][0], east[0][0], west[-1][1]) == (180, -180, east[0][1])
    assert drive[0][0] - east[-1][0] > 0.05


@pytest.mark.parametrize("outputs", [["--trips", "-"], ["--trips", "same.jsonl", "-o", "same.jsonl"]])
def test_trips_and_visits_cannot_share_an_output(write_trips, tmp_path, monkeypatch, outputs):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(sojourn, ["assign", "fixes.csv", *outputs]).exit_code == 2
