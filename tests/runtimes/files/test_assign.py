import csv
import gzip
import json
import os
import pty
import random
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing, suppress

import pytest
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from stream_app.demo.town import simulate_town
from stream_app.formats import text
from stream_app.formats.input_files import list_files
from stream_app.formats.read_options import ReadOptions
from stream_app.formats.tracks import chunks
from stream_app.records.errors import InputError
from stream_app.runtimes.files import external_sort
from stream_app.runtimes.files.external_sort import Spool
from stream_app.runtimes.files.feeds import read_feeds
from stream_app.runtimes.files.file_reports import spool_track
from tests.support.files import NOON_S, iso, write
from tests.support.track_files import FORMATS, as_csv, as_gpx, google_location, google_place_visit
from tests.support.walks import Walk

TOWN = simulate_town(people=1, days=1)
FIXES = TOWN.fixes["ana"]
ASSIGN = [sys.executable, "-m", "stream_app", "assign"]


@pytest.fixture(autouse=True)
def town_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "ana.csv", as_csv(FIXES))
    with (tmp_path / "places.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([TOWN.places[0]._fields, *TOWN.places])


def assign(*arguments, code=0):
    result = CliRunner().invoke(sojourn, ["assign", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result


def visits_of(*arguments):
    return list(map(json.loads, assign(*arguments).stdout.splitlines()))


def still(start_s, minutes, lat=40.75, lon=-73.5):
    return [(start_s + 60 * minute, lat, lon, 10) for minute in range(minutes + 1)]


def test_every_format_gives_the_same_visits(tmp_path):
    expected = visits_of("ana.csv", "--places", "places.csv")
    assert {visit["place"]["id"] for visit in expected if visit["place"]} & {it.place_id for it in TOWN.truth["ana"]}
    shuffled = random.Random(0).sample(FIXES, len(FIXES))
    for save in FORMATS:
        assert visits_of(write(tmp_path / "ana", save(shuffled)), "--places", "places.csv") == expected, save.__name__


def test_each_reject_is_counted_and_can_be_found(tmp_path):
    time_s, lat, lon, _ = FIXES[100]
    bad = [f"soon,{lat},{lon}", f"{time_s},0,0", f"{time_s},0,0", f"{time_s},91,{lon}", f"{time_s + 3e9},{lat},{lon}"]
    write(tmp_path / "bad.csv", "time,lat,lon\n" + "\n".join(bad))
    write(tmp_path / "labels.csv", f"start,end,place_id\n{time_s},{time_s + 600},nowhere\n")
    result = assign("ana.csv", "bad.csv", "--user", "ana", "--rejected", "rejected.jsonl")
    assert result.stdout == assign("ana.csv").stdout
    visits = len(result.stdout.splitlines())
    assert f"{len(FIXES) + 5:,} fixes read for 1 user, 5 rejected, {visits} visits" in result.stderr
    assert "2 null_island, first at bad.csv:3" in result.stderr
    rejects = map(json.loads, (tmp_path / "rejected.jsonl").read_text().splitlines())
    reasons = ["bad_time", "null_island", "null_island", "bad_position", "future"]
    assert {it["source"]: it["reason"] for it in rejects} == {f"bad.csv:{n}": it for n, it in enumerate(reasons, 2)}
    assert "1 unknown_place, first at labels.csv:2" in assign("ana.csv", "--labels", "labels.csv").stderr


def test_labels_become_the_users_own_visits(tmp_path):
    label, other = TOWN.truth["ana"][1], TOWN.places[-1].id
    write(tmp_path / "labels.csv", f"start,end,place_id\n{label.start},{label.end},{other}\n")
    visits = visits_of("ana.csv", "--places", "places.csv", "--labels", "labels.csv")
    assert [visit["place"]["id"] for visit in visits if visit["source"] == "user"] == [other]


@pytest.mark.parametrize("bad_row", ["{0.start},{0.end},typo", "soon,{0.end},{0.place_id}"])
def test_a_rejected_label_does_not_take_its_visit_with_it(tmp_path, bad_row):
    before, spoilt, after = TOWN.truth["ana"][:3]
    good = [f"{label.start},{label.end},{TOWN.places[0].id}" for label in (before, after)]
    write(tmp_path / "labels.csv", "\n".join(["start,end,place_id", good[0], bad_row.format(spoilt), good[1]]))
    visits = visits_of("ana.csv", "--places", "places.csv", "--labels", "labels.csv")
    assert [visit["source"] for visit in visits[:3]] == ["user", "model", "user"]


def test_googles_confirmed_visits_bring_their_places_and_spare_the_stays_between(tmp_path):
    spans = [(NOON_S + 4500 * step, NOON_S + 4500 * step + 3600, 40.75 + step / 50, -73.5) for step in range(3)]
    marks = ["USER_CONFIRMED", "HIGH_CONFIDENCE", "USER_CONFIRMED"]
    visits = [google_place_visit(*spans[n], f"g{n}", placeConfidence=marks[n]) for n in range(3)]
    export = write(tmp_path / "2026_MARCH.json", json.dumps({"timelineObjects": visits}))
    found = [(visit["source"], (visit["place"] or {}).get("id")) for visit in visits_of(export, "--labels", export)]
    assert found == [("user", "g0"), ("model", None), ("user", "g2")]


def test_fixes_timed_to_the_minute_are_all_used(tmp_path):
    fixes = [(NOON_S + step // 4 * 60, 40.75 + step * 1e-6, -73.5, 10) for step in range(120)]
    result = assign(write(tmp_path / "minutes.csv", as_csv(fixes)))
    assert result.stderr.splitlines()[:-1] == ["120 fixes read for 1 user, 0 rejected, 1 visit"]


def test_unsorted_google_records_follow_the_phone_and_not_the_tablet(tmp_path):
    _, home_lat, home_lon, _ = FIXES[0]
    tablet = [(time_s + 1, home_lat, home_lon, 20) for time_s, *_ in FIXES[::20]]
    locations = [google_location(fix, deviceTag=tag) for tag, fixes in enumerate((FIXES, tablet)) for fix in fixes]
    random.Random(0).shuffle(locations)
    both = visits_of(write(tmp_path / "Records.json", json.dumps({"locations": locations})), "--places", "places.csv")
    alone = visits_of("ana.csv", "--places", "places.csv")
    assert [visit["place"] for visit in both] == [visit["place"] for visit in alone]


def test_google_records_are_read_in_memory_that_does_not_grow(tmp_path, monkeypatch):
    for module, name, size in (
        (text, "BLOCK_BYTES", 4096),
        (chunks, "CHUNK_FIXES", 100),
        (external_sort, "RUN_FIXES", 500),
    ):
        monkeypatch.setattr(module, name, size)

    def peak_bytes(count):
        locations = [
            google_location((NOON_S + n * 7919 % count, 40.75, -73.5, 9), deviceTag=n % 3) for n in range(count)
        ]
        (file,) = list_files([write(tmp_path / "Records.json", json.dumps({"locations": locations}))])
        with closing(Spool()) as spool:
            tracemalloc.start()
            spool_track(file, ReadOptions(), spool, lambda done: None)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return peak

    small = peak_bytes(1500)
    assert peak_bytes(15_000) < 1.3 * small


def test_the_output_goes_by_its_extension(tmp_path):
    lines = assign("ana.csv").stdout
    for name in ("v.jsonl", "v.jsonl.gz", "v.CSV", "v.geojson"):
        assert assign("ana.csv", "-o", name).stdout == ""
    count = len(lines.splitlines())
    assert (
        (tmp_path / "v.jsonl").read_text() == gzip.decompress((tmp_path / "v.jsonl.gz").read_bytes()).decode() == lines
    )
    assert len(list(csv.DictReader((tmp_path / "v.CSV").read_text("utf-8-sig").splitlines()))) == count
    assert len(json.loads((tmp_path / "v.geojson").read_text())["features"]) == count
    assert assign("ana.csv", "--format", "table").stdout.split()[:2] == ["Time", "Length"]
    assert assign(".", "-o", "-").stdout == lines  # and the outputs are not taken for tracks


def test_the_zone_of_the_times_can_differ_from_the_users(tmp_path):
    path = write(tmp_path / "plain.csv", as_csv(still(NOON_S, 60)).replace("Z,", ","))
    assert "plain.csv:2" in assign(path, code=2).stderr
    assert visits_of(path, "--timezone", "Asia/Tokyo")[0]["start"] == "2026-03-14T12:00:00+09:00"
    assert visits_of(path, "--times-in", "UTC")[0]["start"] == "2026-03-14T08:00:00-04:00"


def test_a_failed_run_leaves_the_old_output(tmp_path):
    output = write(tmp_path / "visits.jsonl", "old")
    output.chmod(0o600)
    broken = write(tmp_path / "broken.gpx", "<gpx>\n<trk>\n</gpx>")
    before = set(tmp_path.iterdir())
    result = assign("ana.csv", broken.name, "-o", output, "--rejected", "rejected.jsonl", code=2)
    assert result.stderr == "Error: broken.gpx:3: the GPX cannot be read: mismatched tag\n"
    assert (output.read_text(), set(tmp_path.iterdir())) == ("old", before)
    assign("ana.csv", "-o", output)
    assert output.read_text().startswith("{") and output.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        (["-o", "ana.csv"], "already an input"),
        (["-o", "no/folder.csv"], "no/folder.csv: cannot be written"),
        (["--places", "ana.csv"], "places need a column for id"),
        (["--timezone", "Paris"], "Europe/Paris"),
        (["--bbox", "1,2,3"], "four numbers"),
        (["--bbox", "0,5,1,4"], "south below north"),
        (["--encoding", "base64"], "not a known encoding"),
    ],
)
def test_bad_usage(arguments, message):
    assert message in assign("ana.csv", *arguments, code=2).stderr


def test_a_track_found_in_a_folder_is_not_overwritten(tmp_path):
    assert "already an input" in assign(".", "-o", "ana.csv", code=2).stderr
    assert (tmp_path / "ana.csv").read_text() == as_csv(FIXES)


def test_inputs_that_do_not_meet_are_mentioned(tmp_path):
    write(tmp_path / "far.csv", "id,lat,lon\np1,48.85,2.35\n")
    write(tmp_path / "own.csv", "user_id,id,lat,lon\nAna,home,48.85,2.35\n")
    notes = assign("ana.csv", "--places", "far.csv", "--personal-places", "own.csv").stderr
    assert "no visit is near any of the places" in notes and "users with no fixes: 1, such as 'Ana'" in notes


def test_a_pipe_in_and_a_terminal_out():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*ASSIGN, "-"], stdin=subprocess.PIPE, stdout=theirs, stderr=theirs, env=environment) as run:
        os.close(theirs)
        run.stdin.write(as_csv(still(NOON_S, 60)).encode())
        run.stdin.close()
        shown = b""
        with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
            while more := terminal.read(65536):
                shown += more
    assert run.returncode == 0
    assert b"Finding visits" in shown and b"08:00-09:00" in shown and iso(NOON_S)[:10].encode() in shown


def test_being_terminated_leaves_nothing_behind(tmp_path):
    before = set(tmp_path.iterdir())
    with subprocess.Popen(
        [*ASSIGN, "-", "-o", "v.csv"], stdin=subprocess.PIPE, env=os.environ | {"TMPDIR": "."}
    ) as run:
        deadline = time.monotonic() + 30
        while not list(tmp_path.glob("sojourn-*")) and time.monotonic() < deadline:
            time.sleep(0.02)
        run.terminate()
        assert run.wait(30) == 128 + signal.SIGTERM
    assert set(tmp_path.iterdir()) == before


def test_partial_labels_spare_the_stays_between_them(tmp_path):
    first, *_, last = TOWN.truth["ana"]
    rows = "".join(f"{it.start},{it.end},{TOWN.places[0].id}\n" for it in (first, last))
    write(tmp_path / "labels.csv", "start,end,place_id\n" + rows)
    arguments = "ana.csv", "--places", "places.csv", "--labels", "labels.csv"
    assert len(visits_of(*arguments)) == 2
    assert len(visits_of(*arguments, "--partial-labels")) == pytest.approx(len(TOWN.truth["ana"]), abs=2)


@pytest.mark.parametrize("model", ["default", "paper"])
def test_a_least_length_keeps_every_stop_so_long_and_none_shorter(tmp_path, model):
    walk = Walk(every_s=10)
    for at, length_s in enumerate((150, 60, 300, 150, 1000), 1):
        walk.go(1500 * at, 500 * (at % 2), 12).stay(length_s)
    write(tmp_path / "van.csv", "time,lat,lon,accuracy\n" + "".join(",".join(map(str, it)) + "\n" for it in walk.fixes))
    counts = [len(visits_of("van.csv", "--model", model, "--min-visit", str(least_s))) for least_s in (120, 600)]
    assert counts == [4, 1]


def test_an_export_whose_manifest_is_damaged_is_refused_and_not_read_as_loose_tracks(tmp_path):
    (tmp_path / "user-ana").mkdir()
    shutil.copy(tmp_path / "ana.csv", tmp_path / "user-ana" / "fixes.csv")
    for name in ("user.json", "verdicts.jsonl"):
        write(tmp_path / "user-ana" / name, "")
    with pytest.raises(InputError, match="this export is damaged"), read_feeds([tmp_path / "user-ana"], ReadOptions()):
        pass


def spans_of(*arguments):
    return [(visit["start"][11:16], visit["end"][11:16]) for visit in visits_of(*arguments, "--timezone", "UTC")]


@pytest.mark.parametrize(("minutes", "farthest"), [(20, 0.007), (120, 0.03), (30, 0.1)])
def test_a_round_trip_in_a_google_export_parts_two_visits(tmp_path, minutes, farthest):
    def at(lat):
        return {"latE7": round(lat * 1e7), "lngE7": -739000000}

    left_s, back_s = NOON_S + 3600, NOON_S + 3600 + 60 * minutes
    journey = {
        "duration": {"startTimestamp": iso(left_s), "endTimestamp": iso(back_s)},
        "waypointPath": {"waypoints": [at(40.75), at(40.75 + farthest), at(40.75)]},
    }
    first, second = (google_place_visit(start_s, start_s + 3600, 40.75, -73.9) for start_s in (NOON_S, back_s))
    write(tmp_path / "g.json", json.dumps({"timelineObjects": [first, {"activitySegment": journey}, second]}))
    assert spans_of("g.json") == [("12:00", "13:00"), (iso(back_s)[11:16], iso(back_s + 3600)[11:16])]


@pytest.mark.parametrize(("every", "accuracy_m", "visits"), [(1, 1500, 1), (5, 1500, 1), (5, 10, 3)])
def test_a_spell_of_vague_fixes_in_gpx_does_not_end_a_visit(tmp_path, every, accuracy_m, visits):
    away = [(NOON_S + 60 * minute, 40.759, -73.5, accuracy_m) for minute in range(25, 45)]
    fixes = [*still(NOON_S, 24), *away, *still(NOON_S + 45 * 60, 15)][::every]
    write(tmp_path / "a.gpx", as_gpx(fixes).replace("accuracy>", "app:accuracy_horizontal>"))
    assert len(spans_of("a.gpx")) == visits


def test_the_closing_count_says_which_column_was_taken_for_what(tmp_path):
    write(tmp_path / "a.csv", "van,Date,Time,pos_lat,pos_lon\n7,2026-03-14,12:00,40.75,-73.9\n")
    arguments = "a.csv", "--columns", "user_id=1", "--timezone", "UTC"
    expected = "Columns: user_id=van, time=Time, date=Date, lat=pos_lat, lon=pos_lon"
    assert assign(*arguments).stderr.splitlines()[-1] == expected
    assert "FIELD=COLUMN" in assign("a.csv", "--columns", "van", code=2).stderr
