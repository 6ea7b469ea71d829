"""`python -m tests.benchmarks.track_step`: what a fix costs in the track step alone, from one device and from two.

The fixes are simulated. Each is its own record, and is parsed, checked, logged and tracked. With two devices, a phone
and a watch take turns to send. Times are of the CPU, and the best of five.
"""

import time

import orjson

from stream_app.demo.town import simulate_town
from stream_app.records.fixes import fix_as_json, plain_upload
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker

RUNS = 5


def records_of(town, devices):
    return {
        user_id: [
            orjson.dumps({"user_id": user_id, "device_id": devices[at % len(devices)], **fix_as_json(fix)})
            for at, fix in enumerate(fixes)
        ]
        for user_id, fixes in town.fixes.items()
    }


def cost_us(feeds, at_once):
    tracker, out, now_s, started_s = Tracker(), TrackerOutput(), time.time(), time.process_time()
    for user_id, records in feeds.items():
        user = tracker.open(user_id)
        for start in range(0, len(records), at_once):
            for record in records[start : start + at_once]:
                user.accept(plain_upload(record), now_s, out)
            user.advance(out)
        out.messages.clear()
    return 1e6 * (time.process_time() - started_s) / (out.accepted + out.other_device)


def main():
    town = simulate_town(people=15, days=2)
    one, two = records_of(town, ["phone"]), records_of(town, ["phone", "watch"])
    Tracker().load_machine_code()
    print(f"Microseconds a fix (simulated fixes)\n{'At once':>8}{'one device':>12}{'two':>8}{'ratio':>8}")
    for at_once in (1, 10, 250, 4000):
        one_us, two_us = map(
            min, zip(*((cost_us(one, at_once), cost_us(two, at_once)) for _ in range(RUNS)), strict=True)
        )
        print(f"{at_once:>8}{one_us:>12.1f}{two_us:>8.1f}{two_us / one_us:>8.2f}")


if __name__ == "__main__":
    main()
