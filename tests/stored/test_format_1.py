"""What format 1 stored must open, whole, in every later release. Never rewrite the two files beside this one."""

from pathlib import Path

import orjson
import pytest

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.user_model import UserModel
from stream_app.places.index import PlaceIndex
from stream_app.records.errors import StateVersionError
from stream_app.records.feedback import Confirm
from stream_app.records.fixes import Flush
from stream_app.tracking.state import TrackState
from stream_app.tracking.tracker import Tracker
from tests.support.walks import NOW_S

HERE = Path(__file__).parent
STORED = {TrackState: (HERE / "track-state-1.json").read_bytes(), UserModel: (HERE / "user-model-1.json").read_bytes()}


@pytest.mark.parametrize("kind", STORED)
def test_nothing_is_lost_in_opening(kind):
    assert orjson.loads(kind.decode(STORED[kind]).encode()) == orjson.loads(STORED[kind])


def test_both_steps_carry_on_from_it():
    state, user = (kind.decode(raw) for kind, raw in STORED.items())
    assigner = Assigner(PlaceIndex(), {})
    [night] = [entry for entry in user.history.values() if entry.ongoing]
    session = Tracker().step(state, Flush("ana"), NOW_S).messages[-1]
    visits = {visit.visit_id: visit for visit in assigner.step(user, session).visits}
    assert (visits[night.visit_id].status, visits[night.visit_id].revision) == ("final", night.revision + 1)
    assert max(visit.end for visit in visits.values()).isoformat().startswith("2026-03-11T12:")
    [rejected] = [entry for entry in user.history.values() if entry.kind == "rejected"]
    [restored] = assigner.step(user, Confirm(user_id="ana", visit_id=rejected.visit_id)).visits
    assert (restored.place.name, restored.revision) == ("Kiln", 2)


@pytest.mark.parametrize("kind", STORED)
def test_a_newer_or_damaged_value_is_refused(kind):
    with pytest.raises(StateVersionError, match="format version 2, and this release reads version 1"):
        kind.decode(STORED[kind].replace(b'"format":1', b'"format":2'))
    with pytest.raises(StateVersionError, match="damaged"):
        kind.decode(STORED[kind][:50])
