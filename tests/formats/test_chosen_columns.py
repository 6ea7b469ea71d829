import json

import pytest

from stream_app.formats.chosen_columns import format_columns, parse_columns, pick_fields
from stream_app.records.errors import RecordError
from tests.support.files import NOON_S, track_in


def test_the_option_is_parsed_and_written_back():
    columns = parse_columns(" User = van, time=When, exactly ,lat=3,accuracy=,")
    assert columns == {"user_id": "van", "time": "When, exactly", "lat": "3", "accuracy": ""}
    assert parse_columns(format_columns(columns)) == columns


@pytest.mark.parametrize(
    ("text", "message"),
    [("van", "FIELD=COLUMN"), ("speed=2", "one of"), ("lat=1,lat=2", "twice"), ("lat=0", "from 1"), ("lat=", "needs")],
)
def test_a_bad_option_says_what_is_wrong(text, message):
    with pytest.raises(RecordError, match=message):
        parse_columns(text)


def test_fields_are_picked_by_name_path_and_position():
    record = {"van": 7, "a.b": 1, "gps": {"at": [-73.5, 40.75]}, "accuracy": 3, "device_id": "x", "timezone": "UTC"}
    picked = pick_fields(
        record, parse_columns("user_id=1,time=a.b,lon=gps.at.1,lat=gps.at.2,accuracy=gps.at.3,device=")
    )
    assert picked.items() >= {"user_id": 7, "time": 1, "lon": -73.5, "lat": 40.75, "timezone": "UTC"}.items()
    assert not picked.keys() & {"accuracy", "device_id"}
    assert pick_fields([7, 8], {"time": "2"}) == {"time": 8}
    assert pick_fields("text", {"time": "2"}) == "text"


@pytest.mark.parametrize(
    "content", [f"van,a,b,c\n7,{NOON_S},40.75,-73.5\n", json.dumps({"van": 7, "a": NOON_S, "b": 40.75, "c": -73.5})]
)
def test_files_are_read_by_the_chosen_columns(tmp_path, content):
    track = track_in(tmp_path, content, columns=parse_columns("user_id=van,time=a,lat=3,lon=c"))
    assert (track.fixes, track.senders[0].user_id) == ([(NOON_S, 40.75, -73.5, 0)], "7")
