"""What format 1 stored must open, whole, in every later release. Never rewrite the two files beside this one."""

from pathlib import Path

import orjson
import pytest

from stream_app.records.errors import StateVersionError
from tests.support.steps import Steps

HERE = Path(__file__).parent
STORED = {"state": (HERE / "track-state-1.json").read_bytes(), "model": (HERE / "user-model-1.json").read_bytes()}
HISTORY = orjson.loads(STORED["model"])["state"]["history"]
ID, KIND, ONGOING, REVISION = 0, 1, 10, 11


def opened(**changed):
    ana = Steps()
    vars(ana).update(STORED | changed)
    return ana


def test_every_visit_and_own_place_is_there_after_opening():
    record = opened().solving().record
    published = {it.visit.visit_id: it.visit.revision for it in record.publisher.all()}
    assert published == {entry[ID]: entry[REVISION] for entry in HISTORY if entry[REVISION] >= 0}
    assert list(record.own_places) == [row[0] for row in orjson.loads(STORED["model"])["state"]["own_places"]] != []


def test_both_steps_carry_on_from_it():
    ana = opened()
    [night] = [entry for entry in HISTORY if entry[ONGOING]]
    visits = {visit.visit_id: visit for visit in ana.flush()}
    assert (visits[night[ID]].status, visits[night[ID]].revision) == ("final", night[REVISION] + 1)
    assert max(visit.end for visit in visits.values()).isoformat().startswith("2026-03-11T12:")
    [rejected] = [entry for entry in HISTORY if entry[KIND] == "denied"]
    restored = next(it for it in ana.give("confirm", visit_id=rejected[ID]).visits if it.source == "user")
    assert (restored.visit_id, restored.place.name, restored.revision) == (rejected[ID], "Kiln", 2)
    assert ana.rejected == []


@pytest.mark.parametrize("name", STORED)
def test_a_newer_value_is_refused_and_a_damaged_one_set_aside(name):
    with pytest.raises(StateVersionError, match="format version 3, and this release reads versions up to 2"):
        opened(**{name: STORED[name].replace(b'"format":1', b'"format":3')}).flush()
    ana = opened(**{name: STORED[name][:50]})
    ana.flush()
    assert [it.reason for it in ana.rejected] == ["damaged"]
