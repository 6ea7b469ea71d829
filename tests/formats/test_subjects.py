import json
import random

import pytest

from stream_app.formats import subjects, text
from stream_app.records.errors import InputError
from tests.support.files import NOON_S, track_in
from tests.support.track_files import kml_of, kml_track, parquet_of


def herd(count, step_s, steps=30, apart=0.02, seed=0):
    """Rows of a name, a time and a position, sorted by name."""
    rng = random.Random(seed)
    return [
        (f"n{it}", NOON_S + 1 + step_s * (step + it / count), 40.75 + it * apart + rng.gauss(0, 1e-4), -73.9)
        for it in range(count)
        for step in range(steps)
    ]


def table(column, rows):
    return f"row,{column},time,lat,lon\n" + "".join(f"{at},{','.join(map(str, it))}\n" for at, it in enumerate(rows))


@pytest.mark.parametrize("seed", range(12))
def test_subjects_stop_the_run_whatever_their_number_rate_and_order(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(subjects, "SAMPLE_FIXES", 150)
    monkeypatch.setattr(text, "BLOCK_BYTES", 4000)
    rng = random.Random(seed)
    column, step_s = rng.choice([("id", 20), ("tag-local-identifier", 4 * 3600), ("bus", 300), ("Linie", 20)])
    rows = herd(rng.randint(2, 9), step_s, steps=100 if step_s < 600 else 30, seed=seed)
    rows = rng.choice([rows, sorted(rows, key=lambda row: row[1]), rng.sample(rows, len(rows))])
    with pytest.raises(InputError, match=f"--columns user_id={column}\\b"):
        track_in(tmp_path, table(column, rows))
    track = track_in(tmp_path, table(column, rows), columns={"user_id": column})
    assert [sender.user_id for sender in track.senders] == [row[0] for row in rows]


def grouped(rows):
    return {name: [(*row[1:], 0) for row in rows if row[0] == name] for name in sorted({row[0] for row in rows})}


def points(fixes):
    return [{"time": time_s, "lat": lat, "lon": lon} for time_s, lat, lon, _ in fixes]


@pytest.mark.parametrize(
    ("column", "save"),
    [
        ("id", lambda rows: parquet_of(dict(zip(("id", "time", "lat", "lon"), zip(*rows, strict=True), strict=True)))),
        ("a.id", lambda rows: json.dumps([{"a": {"id": it}, "time": t, "lat": y, "lon": x} for it, t, y, x in rows])),
        ("van", lambda rows: json.dumps([{"van": it, "log": points(own)} for it, own in grouped(rows).items()])),
        ("_key", lambda rows: json.dumps({it: points(own) for it, own in grouped(rows).items()})),
        ("track", lambda rows: kml_of(*(kml_track(own, it) for it, own in grouped(rows).items()))),
    ],
)
def test_subjects_are_noticed_in_other_formats(tmp_path, column, save):
    content = save(herd(3, 60))
    with pytest.raises(InputError, match=f"--columns user_id={column}\\b"):
        track_in(tmp_path, content)
    assert {it.user_id for it in track_in(tmp_path, content, columns={"user_id": column}).senders} == {"n0", "n1", "n2"}


@pytest.mark.parametrize("columns", [{"device_id": "id"}, {"user_id": ""}])
def test_the_other_options_of_the_message_settle_it_too(tmp_path, columns):
    track = track_in(tmp_path, table("id", herd(2, 60)), columns=columns)
    assert (len(track.fixes), track.notes) == (60, [])


ONE_PERSON = {
    "a noisy source": ("provider", herd(2, 10)),
    "check-ins": ("venue_id", herd(3, 86_400)),
    "check-ins by name": ("name", herd(3, 86_400)),
    "check-ins by id": ("id", [(it, time_s, round(lat, 2), lon) for it, time_s, lat, lon in herd(3, 86_400)]),
    "hours at each of two spots": (
        "code",
        [(at // 8 % 2, NOON_S + 1 + 3600 * at, 40.75 + at // 8 % 2 / 20 + at % 3 / 1e4, -73.9) for at in range(99)],
    ),
    "a flight": ("code", [(f"c{step % 3}", NOON_S + 1 + 10 * step, 40 + step / 50, -73.9) for step in range(60)]),
    "a row id": ("id", [(at, *row[1:]) for at, row in enumerate(herd(2, 10))]),
    "trips in turn": ("trip_id", [(step // 20, NOON_S + 1 + 60 * step, 40 + step // 20, -73.9) for step in range(99)]),
}


@pytest.mark.parametrize("case", ONE_PERSON)
def test_one_person_is_left_alone(tmp_path, case):
    column, rows = ONE_PERSON[case]
    track = track_in(tmp_path, table(column, rows))
    assert (len(track.fixes), track.notes) == (len(rows), [])


@pytest.mark.parametrize(("column", "apart"), [("device_id", 0.02), ("animal_id", 0)])
def test_devices_and_subjects_that_do_not_leap_get_a_note(tmp_path, column, apart):
    (note,) = track_in(tmp_path, table(column, herd(2, 60, apart=apart))).notes
    assert note.endswith(f"To make each a user, give --columns user_id={column}")
    assert track_in(tmp_path, table(column, herd(1, 60))).notes == []
