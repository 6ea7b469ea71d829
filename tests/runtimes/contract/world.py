"""The simulated fixes that every runtime gets, and what the two steps make of them in memory."""

import orjson

from stream_app.demo.town import simulate_town
from stream_app.records.fixes import Upload, fix_as_json
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.tracking.tracker import Tracker
from tests.support import street
from tests.support.steps import but_revisions

TOWN = simulate_town(people=3, days=3, seed=4)
STEADY, SPARSE, SLEEPY = TOWN.fixes.values()
NOW_S = max(fixes[-1][0] for fixes in TOWN.fixes.values())


def assigner():
    return street.assigner(TOWN.places)


def expected(user_id, fixes):
    visits = find_user_visits(user_id, [Upload(user_id, fixes)], Tracker(), assigner()).visits
    assert len(visits) >= 5
    return but_revisions(visits)


def as_records(uploads):
    return [orjson.loads(upload.encode()) for upload in uploads]


def batches(user_id, fixes, size):
    points = [fix_as_json(fix) for fix in fixes]
    if size == 1:
        return [{"user_id": user_id, **point} for point in points]
    return [{"user_id": user_id, "points": points[start : start + size]} for start in range(0, len(points), size)]
