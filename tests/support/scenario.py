"""Traffic from the simulated town, and what it must lead to however the workers are disturbed."""

import os
from random import Random

import orjson

from stream_app.assignment.assigner import Assigner
from stream_app.demo.town import simulate_town
from stream_app.places.index import PlaceIndex
from stream_app.records.feedback import Confirm, Correct, Forget, Reject, parse_feedback
from stream_app.records.fixes import Flush, Upload, parse_track_record
from stream_app.runtimes.in_memory import find_user_visits
from stream_app.tracking.tracker import Tracker
from tests.support.steps import Steps

SOAK = int(os.environ.get("SOJOURN_SOAK", 0))
"""How many seeds the tests of random faults try, when that is to be more than a few."""
OUTPUTS = {"visits": "records", "trips": "trip_records", "presence": "presence", "rejected": "rejected"}
"""Each topic, and where `Steps` keeps its records."""


class Scenario:
    """`events` are (topic, user, value): uploads of all sizes, late and bad fixes, feedback, forgets and flushes."""

    def __init__(self, seed=0, people=6, days=6):
        self.town = simulate_town(people, days, seed)
        self.assigner = Assigner(PlaceIndex(self.town.places), {})
        random = Random(seed)
        timed = [event for user_id in self.town.fixes for event in self._user_events(user_id, random)]
        self.events = [event for _, *event in sorted(timed, key=lambda event: event[0])]
        self.events += [("track-points", user_id, Flush(user_id).encode()) for user_id in self.town.fixes]
        if people > 2:
            self.events.append(("feedback", "ben", Forget(user_id="ben").encode()))

    def visits_of(self, user_id):
        return find_user_visits(user_id, [Upload(user_id, self.town.fixes[user_id])], Tracker(), self.assigner).visits

    def parts(self, count):
        size = -(-len(self.events) // count)
        return [self.events[start : start + size] for start in range(0, len(self.events), size)]

    def undisturbed(self, track_points):
        """The pure steps over the records of track-points, whose order also places the feedback and the ticks."""
        lives, current, seen_feedback = [], {}, set()
        for record in track_points:
            raw, value = record.value, orjson.loads(record.value)
            user_id = value["user_id"]
            if raw in seen_feedback or (value.get("type") == "tick" and user_id not in current):
                continue
            if user_id not in current:
                lives.append(current.setdefault(user_id, Steps(user_id=user_id, assigner=self.assigner)))
            user = current[user_id]
            user.now_s = record.timestamp / 1000
            if "action" in value:
                seen_feedback.add(raw)
                current.pop(user_id) if value["action"] == "forget" else user.pass_on(parse_feedback(value))
            elif value.get("type") == "tick":
                user.tick(value["time"])
            else:
                user.step(parse_track_record(value))
        assert seen_feedback == {raw for topic, _, raw in self.events if topic == "feedback"}, "feedback was lost"
        return {
            topic: [orjson.loads(record.encode()) for user in lives for record in getattr(user, name)]
            for topic, name in OUTPUTS.items()
        }

    def check(self, track_points, published):
        """`published` has the parsed values of each of the `OUTPUTS`."""
        expected, first_seen = self.undisturbed(track_points), {}
        for visit in published["visits"]:
            assert first_seen.setdefault((visit["visit_id"], visit["revision"]), visit) == visit, "a repeat differs"
        assert len(expected["visits"]) > len(self.town.fixes) and expected["rejected"]
        for topic, records in expected.items():
            found, wanted = ({_canonical(record) for record in some} for some in (published[topic], records))
            assert not wanted - found, f"{len(wanted - found)} of {topic} are missing, such as {min(wanted - found)}"
            assert not found - wanted, f"{len(found - wanted)} of {topic} are extra, such as {min(found - wanted)}"

    def _user_events(self, user_id, random):
        fixes, start = self.town.fixes[user_id], 0
        while start < len(fixes):
            batch = fixes[start : start + random.choice([1, 1, 5, 30, 80])]
            start += len(batch)
            invalid = [(batch[-1][0], 0.0, 0.0, 5.0)] if random.random() < 0.03 else []
            late_s = random.choice((4000, 100_000)) if random.random() < 0.03 else 0
            yield batch[-1][0] + late_s, "track-points", user_id, Upload(user_id, batch + invalid).encode()
        # Each pair flips a visit, so that applying either twice would show as a revision too many.
        visits = self.visits_of(user_id)
        for visit in random.sample(visits[: len(visits) // 2], min(2, len(visits) // 2)):
            about = {"user_id": user_id, "visit_id": visit.visit_id}
            first = random.choice([Confirm, Reject])(**about)
            for verdict in (first, Correct(**about, place_id=random.choice(self.town.places).id)):
                yield visit.end.timestamp() + 90_000, "feedback", user_id, verdict.encode()
        if user_id in list(self.town.fixes)[::3]:
            yield random.choice(fixes[len(fixes) // 3 :])[0], "feedback", user_id, Forget(user_id=user_id).encode()


def _canonical(record):
    return orjson.dumps({**record, "source": ""} if "reason" in record else record, option=orjson.OPT_SORT_KEYS)
