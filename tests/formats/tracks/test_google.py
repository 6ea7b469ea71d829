import json

import pytest

from tests.support.files import NOON_S, iso, track_in
from tests.support.track_files import google_place_visit

END_S = NOON_S + 720
STAY = [(NOON_S + offset_s, 40.75, -73.5, 0) for offset_s in (0, 300, 600, 720)]
ON_THE_WAY = (NOON_S + 1200, 40.5, -73.25, 0)
SPAN = {"startTime": iso(NOON_S), "endTime": iso(END_S)}

SEMANTIC = {
    "timelineObjects": [
        google_place_visit(NOON_S, END_S, 40.75, -73.5),
        {
            "activitySegment": {
                "duration": {"startTimestampMs": f"{END_S:.0f}000", "endTimestampMs": f"{NOON_S + 1200:.0f}000"},
                "startLocation": {},
                "endLocation": {"latitudeE7": 405000000, "longitudeE7": -732500000},
            }
        },
    ]
}
ANDROID = {
    "semanticSegments": [
        {**SPAN, "visit": {"hierarchyLevel": 0, "topCandidate": {"placeLocation": {"latLng": "40.75°, -73.5°"}}}},
        {**SPAN, "visit": {"hierarchyLevel": 1, "topCandidate": {"placeLocation": {"latLng": "40.76°, -73.5°"}}}},
        {**SPAN, "timelinePath": [{"point": "40.5°, -73.25°", "time": iso(NOON_S + s)} for s in (60, 1200)]},
        {**SPAN, "somethingNew": {}},
    ],
    "rawSignals": [{"wifiScan": {}}],
    "userLocationProfile": {"frequentPlaces": [{"placeLocation": "1°, 2°"}]},
}
IOS = [
    {**SPAN, "timelineMemory": {}},
    {**SPAN, "visit": {"hierarchyLevel": "0", "topCandidate": {"placeLocation": "geo:40.750000,-73.500000"}}},
    {
        **SPAN,
        "timelinePath": [{"point": "geo:40.5,-73.25", "durationMinutesOffsetFromStartTime": m} for m in ("1", "20")],
    },
]


@pytest.mark.parametrize("export", [SEMANTIC, ANDROID, IOS], ids=["semantic", "android", "ios"])
def test_visits_and_routes_become_fixes_that_do_not_contradict_each_other(tmp_path, export):
    track = track_in(tmp_path, json.dumps(export))
    assert (track.fixes, track.rejects) == ([*STAY, ON_THE_WAY], [])
    assert all(sender.derived for sender in track.senders)


def test_records_with_old_times_overflowed_longitudes_and_gaps(tmp_path):
    locations = [
        {"deviceTag": -5, "timestamp": iso(NOON_S)},
        {"latitudeE7": 407500000, "longitudeE7": 2**32 - 735000000, "timestampMs": f"{NOON_S:.0f}000", "deviceTag": -5},
    ]
    track = track_in(tmp_path, json.dumps({"locations": locations}))
    assert (track.fixes, track.senders[0].device_id, track.rejected_lines) == ([STAY[0]], "-5", [(1, "bad_position")])


def test_a_visit_of_years_is_rejected_rather_than_expanded(tmp_path):
    track = track_in(tmp_path, json.dumps({"timelineObjects": [google_place_visit(NOON_S, NOON_S + 1e9, 40, -73)]}))
    assert (track.fixes, track.rejected_lines) == ([], [(1, "bad_time")])


def test_timeline_edits_give_their_positions_and_nothing_else(tmp_path):
    position = {"point": {"latE7": 407500000, "lngE7": -735000000}, "accuracyMm": 9500, "timestamp": iso(NOON_S)}
    signals = [{"wifiScan": {"deliveryTime": iso(NOON_S)}}, {"position": position}]
    edits = [{"placeAggregates": {}}, *({"deviceId": "7", "rawSignal": {"signal": it}} for it in signals)]
    track = track_in(tmp_path, json.dumps({"timelineEdits": edits}))
    assert (track.fixes, track.senders[0].device_id, track.rejects) == ([(NOON_S, 40.75, -73.5, 9.5)], "7", [])
