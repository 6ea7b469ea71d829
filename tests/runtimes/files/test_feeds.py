import json
import os
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.formats.sender import Sender
from stream_app.formats.tracks.chunks import ROW, Chunk
from stream_app.records.errors import InputError
from stream_app.runtimes.files import external_sort
from stream_app.runtimes.files.external_sort import Spool
from stream_app.runtimes.files.feeds import read_feeds
from tests.support.files import NOON_S, Heard, write
from tests.support.track_files import as_csv, as_google_records, as_gpx, google_place_visit

FIX = (NOON_S, 40.75, -73.5, 5.0)


def feeds_of(*paths, heard=None, **options):
    with read_feeds(paths, (heard or Heard()).reading(**options)) as feeds:
        return {user: [(it.device_id, fix) for it in feeds.uploads(user) for fix in it.fixes] for user in feeds.users}


def spooled_and_merged(chunks, users):
    """The lines of each user's rows, and the most rows that were ever handed on at once."""
    with closing(Spool()) as spool:
        writer = external_sort.PageWriter(spool)
        for rows in chunks:
            writer.add(Chunk(rows, [Sender(str(user)) for user in range(users)]))
        written, lines, most = writer.finish(), [], 0
        for user in range(users):
            own = written[written["user"] == user]
            loads = [(int(page["offset"]), int(page["count"]) * ROW.itemsize) for page in own]
            parts = list(external_sort.merged(own, lambda at, loads=loads: np.frombuffer(spool.read(*loads[at]), ROW)))
            lines.append([line for part in parts for line in part["line"].tolist()])
            most = max([most, *map(len, parts)])
        return lines, most


def rows_of(entries):
    return np.array([(time_s, 0, 0, 0, line, user) for line, (user, time_s) in enumerate(entries)], ROW)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 6)), min_size=1, max_size=60),
    st.tuples(*[st.integers(1, 9)] * 3),
)
def test_the_external_sort_is_a_stable_sort(monkeypatch, entries, sizes):
    for name, size in zip(("RUN_FIXES", "PAGE_FIXES", "MERGE_FIXES"), sizes, strict=True):
        monkeypatch.setattr(external_sort, name, size)
    rows = rows_of(entries)
    lines, _ = spooled_and_merged([rows[start : start + 4] for start in range(0, len(rows), 4)], 3)
    in_order = sorted(range(len(entries)), key=entries.__getitem__)
    assert lines == [[line for line in in_order if entries[line][0] == user] for user in range(3)]


@pytest.mark.parametrize("distinct_times", [1, 10_000])
def test_the_merge_holds_little_at_once(monkeypatch, distinct_times):
    for name, size in (("RUN_FIXES", 2000), ("PAGE_FIXES", 20), ("MERGE_FIXES", 100)):
        monkeypatch.setattr(external_sort, name, size)
    rows = rows_of((0, time_s) for time_s in np.random.default_rng(0).integers(distinct_times, size=20_000))
    (lines,), most = spooled_and_merged(np.split(rows, 20), 1)
    assert len(lines) == 20_000 and most < 500


def test_files_are_joined_by_user_with_devices_interleaved(tmp_path):
    header = "user_id,device_id,time,lat,lon\n"
    write(tmp_path / "b.csv", header + f"ana,tab,{NOON_S + 1},43,-73\nana,phone,{NOON_S},42,-73\n")
    write(tmp_path / "a.csv", header + f"ana,phone,{NOON_S + 2},44,-73\nbo,,{NOON_S},40,-73\nana,phone,{NOON_S},41,-73")
    feeds = feeds_of(tmp_path, tmp_path / "a.csv")
    assert [(device, fix[1]) for device, fix in feeds["ana"]] == [
        ("phone", 41),
        ("phone", 42),
        ("tab", 43),
        ("phone", 44),
    ]
    assert list(feeds) == ["ana", "bo"]


def test_uploads_keep_to_the_batch_size(tmp_path):
    with read_feeds([write(tmp_path / "a.csv", as_csv([FIX] * 5))]) as feeds:
        assert [len(upload.fixes) for upload in feeds.uploads("ana", batch=2)] == [2, 2, 1]


def test_files_that_name_no_user(tmp_path):
    for name in ("monday.gpx", "tuesday.gpx"):
        write(tmp_path / name, as_gpx([FIX]))
    assert list(feeds_of(tmp_path, heard=(heard := Heard()))) == ["monday", "tuesday"]
    assert "--user" in heard.notes[0]
    write(tmp_path / "own.csv", as_csv([FIX]))
    assert {user: len(fixes) for user, fixes in feeds_of(tmp_path, user="me").items()} == {"ana": 1, "me": 2}


def test_other_files_are_skipped_in_a_folder_and_refused_outright(tmp_path):
    places = write(tmp_path / "places.csv", "id,lat,lon\np1,40,-73\n")
    with pytest.raises(InputError, match="found no fixes"):
        feeds_of(tmp_path)
    write(tmp_path / "deep/er/a.csv", as_csv([FIX]))
    write(tmp_path / ".git/b.csv", as_csv([FIX], "hidden"))
    (tmp_path / "deep/loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    assert feeds_of(tmp_path, heard=(heard := Heard())) == {"ana": [("", FIX)]}
    assert len(heard.notes) == 1 and heard.notes[0].startswith(f"passed over {places}")
    with pytest.raises(InputError, match=r"places\.csv:1: fixes need a column for time"):
        feeds_of(tmp_path, places)


def test_a_file_with_no_usable_row_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"a\.csv:2: time is not .*no other row"):
        feeds_of(write(tmp_path / "a.csv", "time,lat,lon\nsoon,40,-73\nlater,40,-73\n"))


def test_a_takeout_is_one_user_whose_recorded_fixes_win(tmp_path):
    history = tmp_path / "mira/Takeout/Location History (Timeline)"
    write(history / "Records.json", as_google_records([FIX]))
    visit = google_place_visit(NOON_S, NOON_S + 3600, 41, -73)
    write(history / "Semantic Location History/2026/2026_MARCH.json", json.dumps({"timelineObjects": [visit]}))
    assert feeds_of(tmp_path, heard=(heard := Heard())) == {"mira": [("", FIX), ("", (NOON_S + 3600, 41, -73, 0))]}
    assert heard.notes == []
