import csv
import io
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

import stream_app
from stream_app import InputError, find_visits
from tests.support import street
from tests.support.walks import HOUR, Walk, place

WALK = Walk().go(700, 0).stay(HOUR).go(0, 0)
ROW = place("kiln", 700, 5)
FIXES = [
    {"user_id": "ana", "time": t, "lat": lat, "lon": lon, "accuracy": accuracy} for t, lat, lon, accuracy in WALK.fixes
]
PLACES = [{"id": "kiln", "name": "Kiln", "category": "Café", "lat": ROW.lat, "lon": ROW.lon, "popularity": ""}]


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return csv.DictReader(io.StringIO(text.getvalue()))


def test_rows_of_any_common_kind_and_order_give_the_pipelines_visits():
    expected = WALK.visits([ROW])
    assert expected[0].place.name == "Kiln"
    typed = [{**fix, "time": datetime.fromtimestamp(fix["time"], UTC), "lat": np.float64(fix["lat"])} for fix in FIXES]
    assert find_visits(reversed(typed), PLACES) == expected
    assert find_visits(as_csv(FIXES), as_csv(PLACES)) == expected


def test_labels_and_personal_places_are_used():
    own = {"user_id": "ana", "id": "studio", "lat": ROW.lat, "lon": ROW.lon}
    label = {"user_id": "ana", "start": FIXES[17]["time"], "end": FIXES[-17]["time"], "place_id": "studio"}
    [visit] = find_visits(FIXES, PLACES, personal_places=[own], labels=[label], timezone="UTC")
    assert (visit.place.id, visit.source, visit.start.isoformat()[-6:]) == ("studio", "user", "+00:00")


def test_bad_input_raises_unless_someone_takes_it():
    bad, rejects = [*FIXES, {**FIXES[0], "lat": 95}, {"user_id": "ana"}], []
    with pytest.raises(InputError, match="the fix has no time"):
        find_visits(bad)
    assert len(find_visits(bad, on_rejected=rejects.append)) == 1
    assert [rejected.reason for rejected in rejects] == ["bad_record", "bad_position"]
    with pytest.raises(InputError, match=r"places\[0\]: lon"):
        find_visits(FIXES, [{"id": "x", "lat": 1}])
    with pytest.raises(InputError, match="no model 'best'"):
        find_visits(FIXES, model="best")


def test_the_public_names():
    assert [getattr(stream_app, name).__name__ for name in stream_app.__all__] == [
        "InputError",
        "Rejected",
        "Trip",
        "Visit",
        "find_visits",
    ]


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "stream_app", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "pydantic", "faust", "aiokafka", "aiohttp", "highspy"}


def test_a_place_can_have_an_outline():
    fixes = [{"user_id": "ana", "time": 1_773_480_000 + 60 * at, "lat": 48.1, "lon": 11.5} for at in range(60)]
    outline = "POLYGON ((11.499 48.099, 11.52 48.099, 11.52 48.101, 11.499 48.101, 11.499 48.099))"
    park = {"id": "park", "category": "park", "lat": 48.1, "lon": 11.515}
    assert [visit.place for visit in find_visits(fixes, [park])] == [None]
    assert [visit.place.id for visit in find_visits(fixes, [park | {"outline": outline}])] == ["park"]
    with pytest.raises(InputError, match="not WKT"):
        find_visits(fixes, [park | {"outline": "a square"}])


def test_trips_are_handed_over_beside_the_visits():
    fixes, trips = [{"user_id": "ana", "time": it[0], "lat": it[1], "lon": it[2]} for it in street.morning()], []
    visits = find_visits(fixes, on_trip=trips.append)
    assert [(it.start, it.end) for it in trips] == [(visits[0].end, visits[1].start), (visits[1].end, visits[2].start)]
    assert [leg.mode for trip in trips for leg in trip.legs] == ["walk", "walk"]
