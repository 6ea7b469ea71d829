import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from stream_app.records.day_sessions import StayEvent
from stream_app.records.stays import Stay
from tests.support.steps import Steps
from tests.support.walks import restless

CLOCKS_GO_BACK_S = 1_792_890_000  # in Berlin, so the hours on both sides have the same local times


@st.composite
def stays(draw):
    start_s = CLOCKS_GO_BACK_S + draw(st.integers(-7200, 7200))
    end_s = start_s + draw(st.integers(1, 7200))
    amount = st.integers(0, 500) | st.floats(0, 1e6)
    first, second = draw(st.lists(amount, min_size=7, max_size=7)), draw(st.lists(amount, min_size=7, max_size=7))
    last_fix_s = draw(st.just(0) | st.integers(start_s - 5, end_s + 5))
    return Stay(start_s, end_s, 52.5, 13.4, 3, *first, draw(st.booleans()), "", *second, last_fix_s)


@given(stays(), st.sampled_from(["Europe/Berlin", "UTC", "Asia/Kolkata"]))
def test_a_stay_is_the_same_in_memory_as_after_a_topic(stay, zone):
    event = StayEvent(user_id="ana", sequence=1, type="arrived", stay=stay.as_sent(zone))
    assert StayEvent.model_validate_json(event.encode()) == event
    assert stay._replace(timezone=zone).as_record().encode() in event.encode()


def test_a_stay_from_a_topic_is_checked():
    event = StayEvent(
        user_id="ana",
        sequence=1,
        type="arrived",
        stay=Stay(CLOCKS_GO_BACK_S, CLOCKS_GO_BACK_S + 60, 91, 0, timezone="UTC"),
    )
    with pytest.raises(ValidationError, match="lat"):
        StayEvent.model_validate(orjson.loads(event.encode()))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(["default", "paper"]))
def test_the_solver_reads_back_every_message_of_the_tracker(seed, model):
    ana = Steps(model=model)
    ana.send(restless(seed), flush=True)
    assert ana.messages
    assert [type(it).model_validate_json(it.encode()) for it in ana.messages] == ana.messages
