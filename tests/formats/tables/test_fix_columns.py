"""Columns that are recognised by their words and values, or by the option that a refusal suggests."""

import csv
import io
import json
import random
import shlex
import struct
from datetime import UTC, datetime

import pytest

from stream_app.formats.chosen_columns import parse_columns
from stream_app.formats.read_options import WrongKindError
from stream_app.records.errors import InputError
from tests.support.files import NOON_S, iso, track_in
from tests.support.track_files import parquet_of, workbook_of

FIXES = [(NOON_S + 61 * step, -33.4375 - step / 64, -70.625 - step / 32, 0.0) for step in range(4)]


def written(time_s, form):
    return datetime.fromtimestamp(time_s, UTC).strftime(form)


def as_table(records, delimiter=","):
    saved = io.StringIO()
    csv.writer(saved, delimiter=delimiter).writerows([records[0], *(record.values() for record in records)])
    return saved.getvalue()


def as_columns(records):
    return parquet_of({name: [record[name] for record in records] for name in records[0]})


def as_sheet(records):
    return workbook_of(data=[list(records[0]), *(list(record.values()) for record in records)])


LAYOUTS = {
    "prefixes": lambda t, lat, lon: {"timestamp": int(t * 1000), "double_latitude": lat, "double_longitude": lon},
    "camel case": lambda t, lat, lon: {"eventDate": iso(t), "decimalLatitude": lat, "decimalLongitude": lon},
    "another language": lambda t, lat, lon: {"Время": iso(t), "Широта": lat, "Долгота": lon},
    "the fix's time before the server's": lambda t, lat, lon: {
        "server_time": iso(t + 99),
        "start_time": iso(NOON_S),
        "gps_fix_time": iso(t),
        "home_lat": 1.5,
        "home_lon": 2.5,
        "pos_lat": lat,
        "pos_lng": lon,
    },
    "a usual name with other values": lambda t, lat, lon: {"time": t - NOON_S, "utc_at": t, "lat": lat, "lon": lon},
    "x and y of a sensor": lambda t, lat, lon: {"time": t, "x": 0.1, "y": 9.8, "pos.lat": lat, "pos.lon": lon},
    "a time by its values": lambda t, lat, lon: {"column 1": iso(t), "lat": lat, "lon": lon},
    "a time in parts": lambda t, lat, lon: {
        **dict(
            zip(
                ["Year", "Month", "Day", "Hour", "Min", "Sec"], datetime.fromtimestamp(t, UTC).timetuple(), strict=False
            )
        ),
        "lat": lat,
        "lon": lon,
    },
    "a date and a time by words": lambda t, lat, lon: {
        "GMT fix date": written(t, "%d.%m.%Y"),
        "GMT fix time": written(t, "%H:%M:%S"),
        "lat": lat,
        "lon": lon,
    },
    "E7": lambda t, lat, lon: {"time": t, "latE7": round(lat * 1e7), "lng_e7": round(lon * 1e7)},
    "WKT": lambda t, lat, lon: {"tracked_at": iso(t), "geom": f"POINT ({lon} {lat})"},
    "EWKT beside blanks": lambda t, lat, lon: {
        "time": t,
        "lat": "",
        "lon": "",
        "a": f"SRID=4326;POINT Z({lon} {lat} 5)",
    },
    "WKB": lambda t, lat, lon: {"time": t, "shape": struct.pack("<BIIdd", 1, 0x20000001, 4326, lon, lat).hex()},
    "a pair": lambda t, lat, lon: {"time": t, "Location": f"{lat}, {lon}"},
    "a pair the other way": lambda t, lat, lon: {"time": t, "lonlat": f"[{lon}, {lat}]"},
    "hemispheres": lambda t, lat, lon: {"time": t, "LATITUDE": -lat, "N/S": "S", "LONGITUDE": -lon, "E/W": "W"},
    "hemispheres unnamed": lambda t, lat, lon: {"time": t, "lat": -lat, "a": "south", "lon": -lon, "b": "west"},
    "hemispheres apart": lambda t, lat, lon: {"LonRef": "W", "LatRef": "S", "time": t, "Lat": -lat, "Lon": -lon},
    "hemispheres in the header": lambda t, lat, lon: {"time": t, "Latitude (°S)": -lat, "Longitude (°W)": -lon},
}


@pytest.mark.parametrize("save", [as_table, as_columns, as_sheet, json.dumps])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_are_recognised_in_every_kind_of_table(tmp_path, layout, save):
    track = track_in(tmp_path, save([LAYOUTS[layout](*fix[:3]) for fix in FIXES]), times_in="UTC")
    assert (track.fixes, track.rejects) == (FIXES, [])


def test_a_heading_is_no_hemisphere(tmp_path):
    assert track_in(tmp_path, f"time,lat,lon,heading\n{NOON_S},48.5,2.5,W\n").fixes == [(NOON_S, 48.5, 2.5, 0)]


def test_a_hemisphere_that_is_missing_or_contradicts_the_sign_is_rejected(tmp_path):
    rows = "".join(f"{NOON_S},40.5,{cells}\n" for cells in ("73.5,W", "-73.5,W", "-73.5,", "73.5,", "-73.5,E"))
    track = track_in(tmp_path, "time,lat,lon,E/W\n" + rows)
    assert ([fix[2] for fix in track.fixes], track.rejected_lines) == (
        [-73.5] * 3,
        [(5, "bad_position"), (6, "bad_position")],
    )


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        *[
            ("accuracy_horizontal", 20),
            ("gps:horizontal-error", 20),
            ("hAccMm", 0.02),
            ("locationAccuracyInFeet", 6.096),
        ],
        *[("accuracy_vertical", 0), ("speedAccuracy", 0), ("acc_x", 0), ("hdop", 0)],
    ],
)
def test_accuracy_is_known_by_its_words(tmp_path, name, metres):
    (fix,) = track_in(tmp_path, f"time,lat,lon,{name}\n{NOON_S},40.5,-73.5,20\n").fixes
    assert fix[3] == pytest.approx(metres)


def test_six_digit_dates_and_times_need_an_order_unless_the_logger_is_known(tmp_path):
    rows = "1\0\0,T,260314,120000,33.4375S,070.625W\n2\0\0,T,260315,5,33.4375S,070.625W\n"
    header = "INDEX,TAG,DATE,TIME,LATITUDE N/S,LONGITUDE E/W\n"
    expected = [FIXES[0], (NOON_S + 12 * 3600 + 5, *FIXES[0][1:])]
    assert track_in(tmp_path, header + rows, times_in="UTC").fixes == expected
    other = header.replace("TAG", "kind") + rows
    with pytest.raises(InputError, match="--date-order"):
        track_in(tmp_path, other, times_in="UTC")
    assert track_in(tmp_path, other, times_in="UTC", date_order="ymd").fixes == expected


@pytest.mark.parametrize("last", ["80", ""])
def test_an_address_may_have_commas_without_quotes(tmp_path, last):
    addresses = ["", "Mill Road", "4 Mill Road, Otley", "4, Mill Road, Otley, 10115"]
    rows = [f"{t},{lat},{lon},{it},0,{last}\n" for (t, lat, lon, _), it in zip(FIXES, addresses, strict=True)]
    decimal_comma = f"{NOON_S},-33.5,-70,5,Mill Road,0,80\n"
    track = track_in(tmp_path, "fixTime,latitude,longitude,address,accuracy,battery\n" + "".join(rows) + decimal_comma)
    assert (track.fixes, track.rejected_lines) == (FIXES, [(6, "bad_record")])


def suggestion_for(folder, content, **options):
    with pytest.raises(WrongKindError) as refusal:
        track_in(folder, content, **options)
    assert str(FIXES[0][1]) in str(refusal.value).replace(",4375", ".4375")
    assert "4375" not in refusal.value.problem
    (option,) = shlex.split(refusal.value.problem.rpartition("--columns ")[2])
    return parse_columns(option)


@pytest.mark.parametrize("seed", range(20))
def test_without_a_header_the_suggested_option_reads_the_file(tmp_path, seed):
    rng = random.Random(seed)
    delimiter, order = rng.choice(",;\t| "), rng.sample(range(4), 4)
    lines = []
    for time_s, lat, lon, _ in FIXES:
        cells = [iso(time_s) if seed % 2 else int(time_s), lat, lon, "ok"]
        lines.append(delimiter.join(["cab7", *(str(cells[it]) for it in order)]))
    content = rng.choice(["", "Week 11\n\n"]) + "\n".join(lines)
    track = track_in(tmp_path, content, columns=suggestion_for(tmp_path, content))
    assert {sender.user_id for sender in track.senders} == {"cab7"}
    assert track.fixes == FIXES


@pytest.mark.parametrize("save", [as_table, as_columns, as_sheet, lambda rows: json.dumps({"result": {"rows": rows}})])
@pytest.mark.parametrize(
    "names", [("Zeitp.", "north, deg", "east"), ("ts", "raw_lat", "raw_lon", "map_lat", "map_lon")]
)
def test_with_unknown_or_rival_names_the_suggested_option_reads_the_file(tmp_path, save, names):
    content = save([dict(zip(names, (t, lat, lon, 1.5, 2.5), strict=False)) for t, lat, lon, _ in FIXES])
    assert track_in(tmp_path, content, columns=suggestion_for(tmp_path, content)).fixes == FIXES


def test_positions_pass_over_a_header_and_no_row(tmp_path):
    rows = "".join(f"{t};{lat};{lon}\n" for t, lat, lon, _ in FIXES).replace(".", ",")
    for content in (rows, "a;b;c\n" + rows, "lon;time;lat\n" + rows):
        track = track_in(tmp_path, content, columns=parse_columns("time=1,lat=2,lon=3"))
        assert (track.fixes, track.rejects) == (FIXES, [])


@pytest.mark.parametrize(
    ("option", "message"),
    [("user_id=van", "no column 'van'"), ("lat=9", "no column '9'"), ("time=2,lat=1", "other values")],
)
def test_a_wrong_choice_is_refused(tmp_path, option, message):
    with pytest.raises(WrongKindError, match=message):
        track_in(tmp_path, f"time,lat,lon\n{iso(NOON_S)},40.5,-73.5\n", columns=parse_columns(option))


def test_a_column_can_be_switched_off(tmp_path):
    track = track_in(
        tmp_path, f"uid,time,lat,lon,acc\n9,{NOON_S},40.5,-73.5,9.8\n", columns={"user_id": "", "accuracy": ""}
    )
    assert (track.fixes, track.senders[0].user_id) == ([(NOON_S, 40.5, -73.5, 0)], "")


@pytest.mark.parametrize("times", ["name,created_at", "start,end", "title,taken_time", "started_at,id"])
def test_places_and_visits_are_not_taken_for_fixes(tmp_path, times):
    cells = ",".join("x" if name in ("name", "title", "id") else iso(NOON_S) for name in times.split(","))
    with pytest.raises(WrongKindError):
        track_in(tmp_path, f"lat,lon,{times}\n" + f"40.5,-73.5,{cells}\n" * 3)


def test_a_title_is_not_the_header_of_columns_that_are_known_by_their_values(tmp_path):
    rows = "".join(f"ana,{iso(t)},POINT ({lon} {lat})\n" for t, lat, lon, _ in FIXES)
    track = track_in(tmp_path, "Week 11,,\nwho,when,where\nuser,tracked_at,geom\n" + rows)
    assert (track.fixes, track.senders[0].user_id, track.rejects) == (FIXES, "ana", [])
