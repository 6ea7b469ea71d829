"""`python -m tests.benchmarks.track_step`: what a fix costs in the track step alone, from one device and from two.

The fixes are simulated, and are parsed, checked, logged and tracked. Two devices take turns to record one, and each
sends its own. So their records of several fixes overlap in time, and most are late. Times are of the CPU, and the best
of five.
"""

import time

import orjson

from stream_app.demo.town import simulate_town
from stream_app.records.fixes import fix_as_json, plain_upload
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import LATE_PAUSE_S, Tracker
from tests.support.arrivals import overlapping, taking_turns

RUNS = 5
BACKLOG = 4000
ROWS = [(1, 1), (1, 10), (1, 250), (1, BACKLOG), (10, 1), (10, BACKLOG), (50, 1), (50, BACKLOG)]


def record_of(upload):
    points = list(map(fix_as_json, upload.fixes))
    content = points[0] if len(points) == 1 else {"points": points}
    return orjson.dumps({"user_id": upload.user_id, "device_id": upload.device_id, **content})


def records_of(town, devices, per_record):
    return {
        user_id: [(at_s, record_of(it)) for at_s, it in overlapping(taking_turns(fixes, devices, user_id), per_record)]
        for user_id, fixes in town.fixes.items()
    }


def cost_us(feeds, at_once):
    tracker, out, started_s = Tracker(), TrackerOutput(), time.process_time()
    for user_id, records in feeds.items():
        user = tracker.open(user_id)
        for start in range(0, len(records), at_once):
            for sent_s, record in records[start : start + at_once]:
                user.accept(plain_upload(record), sent_s, out)
            user.advance(out)
            while user.state.late_days:
                user.tick(sent_s + LATE_PAUSE_S, out)
        out.messages.clear()
    return 1e6 * (time.process_time() - started_s) / (out.accepted + out.other_device)


def main():
    town = simulate_town(people=15, days=2)
    Tracker().load_machine_code()
    print("Microseconds a fix (simulated fixes)\nFixes a record  Records at once  One device     Two   Ratio")
    for per_record, at_once in ROWS:
        one, two = (records_of(town, devices, per_record) for devices in (1, 2))
        one_us, two_us = map(
            min, zip(*((cost_us(one, at_once), cost_us(two, at_once)) for _ in range(RUNS)), strict=True)
        )
        print(f"{per_record:>14}{at_once:>17}{one_us:>12.1f}{two_us:>8.1f}{two_us / one_us:>8.2f}", flush=True)


if __name__ == "__main__":
    main()
