import json
import struct
from datetime import UTC, datetime

import pyarrow as pa
import pytest

from stream_app.formats import json_stream
from stream_app.formats.sender import Sender
from stream_app.records.errors import InputError
from tests.support.files import NOON_S, iso, track_at, track_in, write
from tests.support.track_files import as_google_records, as_rec, collection, feature, parquet_of

FIX = (NOON_S, 40.75, -73.5, 0.0)
POINT = {"time": NOON_S, "lat": 40.75, "lon": -73.5}


def test_json_lines_take_all_the_track_points_shapes(tmp_path):
    records = [
        {"user_id": 7, **POINT},
        {"user_id": "ana", "device_id": "phone", "timezone": "Asia/Tokyo", "points": [POINT, {"lat": 1}, POINT]},
        {"user_id": "ana", "type": "flush"},
        {"user_id": "ana", "timezone": "Mars/Base", **POINT},
        [1, 2],
    ]
    track = track_in(tmp_path, "cut off}\n" + "\n".join(map(json.dumps, records)) + "\n\n{")
    assert (track.fixes, track.lines) == ([FIX] * 3, [2, 3, 3])
    assert track.senders == [Sender("7"), *[Sender("ana", "phone", "Asia/Tokyo")] * 2]
    bad = [(1, "bad_json"), (3, "bad_record"), (5, "bad_timezone"), (6, "bad_record"), (8, "bad_json")]
    assert track.rejected_lines == bad


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-20], r"track:\d+: .*ends in the middle"),
        (lambda text: text.replace("},", "}"), "track:9: .*expected ','"),
        (lambda text: text.replace("0.0", "[" * 100_000), "track:3: .*nested too deeply"),
        (lambda text: text.replace("0.0", '"' + "x" * 900_000), "track:3: .*more than 500,000 characters"),
        (lambda text: "// my export\n" + text, "track:1: .*comment"),
    ],
)
def test_broken_json_names_its_line(tmp_path, monkeypatch, damage, message):
    monkeypatch.setattr(json_stream, "MAX_VALUE_CHARACTERS", 500_000)
    with pytest.raises(InputError, match=message):
        track_in(tmp_path, damage(as_google_records([FIX, FIX])))


def test_geojson_lines_need_a_time_for_each_position(tmp_path):
    here, noon = [-73.5, 40.75, 31], iso(NOON_S)
    content = collection(
        feature("LineString", [here, here], coordTimes=[noon, noon]),
        feature("MultiLineString", [[here], [here]], coordinateProperties={"times": [[noon], [NOON_S * 1000]]}),
        feature("LineString", [here, here], time=noon),
        feature("Point", here, name="a marker"),
        feature("Point", here, timestamp=noon, action="visit"),
    )
    track = track_in(tmp_path, content)
    assert (track.fixes, len(track.rejects)) == ([FIX] * 4, 2)


def test_gpx_takes_only_track_points(tmp_path):
    track = track_in(
        tmp_path,
        """
        <?xml version="1.0" encoding="ISO-8859-1"?>
        <g:gpx xmlns:g="http://www.topografix.com/GPX/1/0"><g:time>2020-01-01T00:00:00Z</g:time><g:name>é</g:name>
        <g:wpt lat="1" lon="2"><g:time>2026-03-14T12:00:00Z</g:time></g:wpt>
        <g:rte><g:rtept lat="1" lon="2"><g:time>2026-03-14T12:00:00Z</g:time></g:rtept></g:rte>
        <g:trk><g:trkseg/><g:trkseg><g:trkpt lat="1" lon="2"/>
        <g:trkpt lat="40.75" lon="-73.5"><g:hdop>3</g:hdop><g:time> 2026-03-14T12:00:00 </g:time></g:trkpt>
        </g:trkseg></g:trk></g:gpx>""".encode("latin-1"),
        times_in="Asia/Tokyo",
    )
    assert (track.fixes, track.lines, track.rejected_lines, track.notes) == ([FIX], [7], [(6, "bad_time")], [])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "DOCTYPE"),
        ("<gpx>\n<trk>\n</gpx>", "track:3: .*mismatched tag"),
        ("<gpx><trk>", "ends in the middle"),
        ("<gpx>" + "<a>" * 100, "nested"),
        ('<gpx a="' + "x" * 5_000_000, "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_gpx_that_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        track_in(tmp_path, content)


def test_rec_takes_locations_and_its_sender_from_the_folders(tmp_path):
    others = [
        '2026-03-14T09:30:00Z\twaypoint\t{"_type":"waypoint","lat":1,"lon":2,"tst":1773480600}',
        "2026-03-14T09:30:00Z\tlwt     \tgone",
        '2026-03-14T09:30:00Z\t*       \t{"_type":"loc',
    ]
    content = "\n".join(others) + "\n" + as_rec([FIX]).replace("\t", " ")
    track = track_at(write(tmp_path / "rec/mira/blue/2026-03.rec", content))
    assert (track.fixes, track.senders, track.rejected_lines) == ([FIX], [Sender("mira", "blue")], [(3, "bad_json")])


def test_geolife_is_in_utc_and_names_its_user_by_folder(tmp_path):
    preamble = "Geolife trajectory\r\nWGS 84\r\nAltitude is in Feet\r\nReserved 3\r\n0,2,255,My Track,0,0,2,1\r\n0\r\n"
    path = write(tmp_path / "Data/004/Trajectory/1.plt", preamble + "40.75,-73.5,0,102,46095.5,2026-03-14,12:00:00\r\n")
    track = track_at(path, times_in="Asia/Shanghai")
    assert (track.fixes, track.senders, track.lines) == ([FIX], [Sender("004")], [7])


def test_parquet_with_timestamps_and_geometry(tmp_path):
    noon = datetime.fromtimestamp(NOON_S + 0.25, UTC)
    points = [struct.pack("<bIdd", 1, 1, -73.5, 40.75), struct.pack(">bIddd", 0, 1001, -73.5, 40.75, 9), None]
    columns = {"user_id": [7] * 3, "tracked_at": pa.array([noon] * 3, pa.timestamp("ns", "Asia/Tokyo")), "geom": points}
    track = track_in(tmp_path, parquet_of(columns, row_group_size=2))
    assert (track.fixes, track.senders) == ([(NOON_S + 0.25, *FIX[1:])] * 2, [Sender("7")] * 2)
    assert track.rejected_lines == [(3, "bad_position")]


def test_parquet_timestamps_without_a_zone_need_one(tmp_path):
    content = parquet_of({"time": [datetime.fromisoformat("2026-03-14 21:00")], "lat": [40.75], "lon": [-73.5]})
    with pytest.raises(InputError, match="--timezone"):
        track_in(tmp_path, content)
    assert track_in(tmp_path, content, times_in="Asia/Tokyo").fixes == [FIX]
