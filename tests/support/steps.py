"""Both steps for one user, driven as a live runtime drives them. All is encoded and opened again between records."""

from itertools import pairwise
from math import inf

from stream_app.assignment.assigner import Assigner, AssignerOutput
from stream_app.assignment.trips.legs import trip_between
from stream_app.places.index import PlaceIndex
from stream_app.records.day_sessions import DaySession, Resume, decode_solver_input
from stream_app.records.feedback import parse_feedback
from stream_app.records.fixes import Flush, Upload
from stream_app.runtimes.in_memory import current_trips, current_visits, find_user_visits
from stream_app.runtimes.stored_user import StoredUser
from stream_app.storage.user_rows import MemoryRows, UserRows
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker
from tests.support.walks import NOW_S


class Steps:
    def __init__(self, places=(), model="default", user_id="ana", assigner=None, **tracker_settings):
        self.user_id, self.now_s = user_id, NOW_S
        self.tracker = Tracker(model, **tracker_settings)
        self.assigner = assigner or Assigner(PlaceIndex(places), {}, model)
        self.state, self.tracker_rows, self.model, self.solver_rows = None, MemoryRows(), None, MemoryRows()
        self.messages, self.records, self.presence, self.rejected, self.solves = [], [], [], [], 0
        self.trip_records = []

    def send(self, fixes, device_id="", flush=False, **fields):
        self.step(Upload(self.user_id, list(fixes), device_id, **fields))
        return self.flush() if flush else self.visits

    def flush(self):
        self.step(Flush(self.user_id))
        return self.visits

    def step(self, message):
        return self.track(lambda tracking, _: tracking.step(message, self.now_s))

    def tick(self, now_s):
        self.now_s = now_s
        return self.track(lambda tracking, out: tracking.tick(now_s, out))

    def give(self, action, **fields):
        """Returns all that the feedback led to."""
        feedback = parse_feedback({"user_id": self.user_id, "action": action, **fields})
        return self.pass_on(feedback)

    def pass_on(self, feedback):
        return self.track(lambda tracking, out: tracking.pass_on(feedback, "", "", out))

    def tracking(self):
        return self.tracker.open(self.user_id, self.state, UserRows(self.tracker_rows), self.now_s)

    def solving(self):
        return self.assigner.open(self.user_id, self.model, UserRows(self.solver_rows))

    def track(self, act):
        total = AssignerOutput()
        while act:
            tracking, out = self.tracking(), TrackerOutput()
            out = act(tracking, out) or out
            tracking.advance(out)
            self.state = tracking.encode()
            self.tracker_rows.write(tracking.rows.take_changes())
            self.messages += out.messages
            self.rejected += out.rejected
            total.rejected += out.rejected
            for message in out.messages:
                self.solve(decode_solver_input(message.encode()), total)
            act = tracking.state.busy and (lambda tracking, out: tracking.tick(0, out))
        return total

    def solve(self, message, total=None):
        total = total or AssignerOutput()
        while message:
            solving = self.solving()
            out = solving.step(message)
            self.model = solving.encode()
            self.solver_rows.write(solving.rows.take_changes())
            self.records += out.visits
            self.trip_records += out.trips
            total.trips += out.trips
            self.presence += out.presence
            self.rejected += out.rejected
            self.solves += len(out.solves)
            total.visits += out.visits
            total.rejected += out.rejected
            is_resumed = solving.busy and not (isinstance(message, DaySession) and message.more)
            message = is_resumed and Resume(user_id=self.user_id)
        return total

    @property
    def stored(self):
        return StoredUser(self.state, self.tracker_rows, lambda: self.model, self.solver_rows)

    @property
    def visits(self):
        return current_visits(self.records)

    @property
    def trips(self):
        return current_trips(self.trip_records)

    @property
    def sessions(self):
        return [message for message in self.messages if isinstance(message, DaySession)]

    def from_scratch(self, *uploads):
        """The visits that `assign` gives for these uploads, with no revision numbers."""
        return but_revisions(self.assigned(*uploads).visits)

    def assigned(self, *uploads):
        rows = sorted(((fix, it) for it in uploads for fix in it.fixes), key=lambda row: row[0][0])
        in_order = [Upload(self.user_id, [fix], it.device_id, it.timezone) for fix, it in rows]
        return find_user_visits(self.user_id, in_order, self.tracker, self.assigner, (), NOW_S, finds_trips=True)

    def check_published(self):
        """No two current visits overlap, and each visit's and trip's revisions count up from 0."""
        assert all(one.start < one.end <= other.start for one, other in pairwise(self.visits))
        revisions = {}
        for record in (*self.records, *self.trip_records):
            its_id = getattr(record, "trip_id", None) or record.visit_id
            assert record.revision == revisions.get(its_id, -1) + 1
            revisions[its_id] = record.revision

    def check_trips(self):
        """The trips, which were revised bit by bit, are those that the visits and the whole path give."""
        waypoints = list(self.solving().record.paths.waypoints_from(0))
        trips = []
        for before, after in pairwise([None, *self.visits, None]):
            start_s, end_s = before.start.timestamp() if before else 0, after.end.timestamp() if after else inf
            near = [it for it in waypoints if it.last_s >= start_s and it.first_s <= end_s]
            trips += filter(None, [trip_between(self.user_id, before, after, near)])
        found = [it | {"status": "final"} for it in but_revisions(self.trips)]
        assert found == but_revisions(trips)


def but_revisions(visits):
    """Records or their JSON, without the one field that may differ with the order of arrival."""
    return [(it if isinstance(it, dict) else it.model_dump(mode="json")) | {"revision": None} for it in visits]
