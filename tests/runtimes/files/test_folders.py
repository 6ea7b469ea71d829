"""Folders and zips: damaged files, and whose the files are."""

import gzip
import json

import pytest

from stream_app.formats.labels import read_labels
from stream_app.records.errors import InputError
from stream_app.runtimes.files.feeds import read_feeds
from tests.support.files import NOON_S, Heard, iso, write
from tests.support.track_files import as_csv, as_fit, as_google_records, as_gpx, as_json_lines, as_parquet, zip_of

FIXES = [(NOON_S + 61 * step, 40.75, -73.5, 5.0) for step in range(4)]


def counts_of(*paths, heard=None, **options):
    with read_feeds(paths, (heard or Heard()).reading(**options)) as feeds:
        return {user_id: feeds.count(user_id) for user_id in feeds.users}


def test_a_damaged_file_costs_only_itself_and_keeps_what_came_before_the_damage(tmp_path):
    damaged = {
        "cut.gpx": as_gpx(FIXES)[:-60],
        "cut.json": as_google_records(FIXES)[:-30],
        "cut.fit": as_fit(FIXES)[:-9],
        "cut.csv.gz": gzip.compress(as_csv(FIXES).encode())[:-20],
        "cut.parquet": as_parquet(FIXES)[:-20],
        "cut.zip": zip_of({"a.gpx": as_gpx(FIXES)})[:-20],
    }
    for name, content in {"whole.gpx": as_gpx(FIXES), **damaged}.items():
        write(tmp_path / name, content)
    heard = Heard()
    assert counts_of(tmp_path, heard=heard, user="ana") == {"ana": 4 + 3 * 3}
    notes = dict(zip(sorted(damaged), heard.notes, strict=True))
    assert all(name in note for name, note in notes.items())
    assert "cut short" in notes["cut.gpx"] and "Kept the 3 rows" in notes["cut.gpx"]
    with pytest.raises(InputError, match="cut short"):
        counts_of(tmp_path / "whole.gpx", tmp_path / "cut.gpx")


def test_labels_are_not_complete_once_a_file_of_them_is_damaged(tmp_path):
    content = f"user_id,start,end,place_id\nana,{iso(NOON_S)},{iso(NOON_S + 600)},p1\n"
    write(tmp_path / "a.csv", content)
    write(tmp_path / "b.csv.gz", gzip.compress(content.encode())[:-20])
    labels = read_labels(tmp_path, (heard := Heard()).reading())["ana"]
    assert (len(labels.labels), labels.complete, len(heard.notes)) == (1, False, 1)


def test_a_file_of_waypoints_among_named_files_is_only_noted(tmp_path):
    marks = write(tmp_path / "marks.gpx", as_gpx(FIXES).replace("trkpt", "wpt"))
    heard = Heard()
    assert counts_of(marks, write(tmp_path / "ana.gpx", as_gpx(FIXES)), heard=heard) == {"ana": 4}
    assert "only waypoints" in heard.notes[0]


@pytest.mark.parametrize(
    ("names", "users"),
    [
        (["ana/2026/03/2026-03-14.csv", "ana/2026/03/2026-03-15_Sun.csv"], {"ana": 2}),
        (["ana/logs/20260314.gpx", "bo/logs/20260314120000.gpx"], {"ana": 1, "bo": 1}),
        (["03/route_2026-03-14_9.30am.gpx", "04/route_2026-03-14_9.30am.gpx"], {"03": 1, "04": 1}),
        (["ana/gps.csv", "bo/gps.csv"], {"ana": 1, "bo": 1}),
        (["2025/ana.csv", "2026/ana.csv", "track.csv"], {"ana": 2, "track": 1}),
        (["20190312.csv", "20190313.csv", "2026.txt"], {"20190312": 1, "20190313": 1, "2026": 1}),
    ],
)
def test_a_name_that_is_a_date_or_a_common_word_gives_way_to_its_folder(tmp_path, names, users):
    for name in names:
        write(tmp_path / "all" / name, as_gpx(FIXES[:1]))
    assert counts_of(tmp_path / "all") == users


@pytest.mark.parametrize("version", [1, 2])
def test_a_dawarich_account_is_one_user(tmp_path, version):
    april = [(time_s + 30 * 86_400, *rest) for time_s, *rest in FIXES]
    points = [{"timestamp": time_s, "lonlat": f"POINT ({lon} {lat})"} for time_s, lat, lon, _ in FIXES + april]
    area = {"name": "Home", "latitude": 1.5, "longitude": 2.5, "created_at": iso(NOON_S)}
    members = {"data.json": json.dumps({"counts": {"areas": 1}, "areas": [area], "points": points})}
    if version == 2:
        months = {"points/2026/2026-03.jsonl": as_json_lines(FIXES), "points/2026/2026-04.jsonl": as_json_lines(april)}
        members = {"manifest.json": '{"format_version":2}', "areas.jsonl": json.dumps(area), **months}
    account = write(tmp_path / "mira.zip", zip_of(members | {"files/import_1_walk.gpx": as_gpx(FIXES)}))
    heard = Heard()
    assert (counts_of(account, heard=heard), heard.notes) == ({"mira": 8}, [])


def test_a_note_that_many_files_share_is_not_repeated_for_each(tmp_path):
    for number in range(9):
        write(tmp_path / f"{number}.gpx", as_gpx(FIXES))
    counts_of(tmp_path, heard=(heard := Heard()), user="ana", columns={"time": "ts"})
    assert len(heard.notes) == 6 and heard.notes[-1].startswith("4 more files: read without time=ts")
