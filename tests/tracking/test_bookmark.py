"""Late fixes that are tracked from the bookmark give what tracking their whole day gives, for far less."""

from random import Random

import pytest

from stream_app.records.day_sessions import StayEvent
from stream_app.records.stored import as_json
from stream_app.tracking import fix_log, tracker
from stream_app.tracking.track import Track
from stream_app.tracking.tracker import LATE_PAUSE_S
from tests.support.arrivals import overlapping, routine, taking_turns, with_mishaps
from tests.support.steps import Steps, but_revisions
from tests.support.walks import GRID, HOUR, Walk, restless


class TrackOnly(Steps):
    def solve(self, message, total=None):
        pass


def send_live(ana, sent):
    for ana.now_s, upload in sent:
        ana.step(upload)
        ana.tick(ana.now_s + LATE_PAUSE_S)
        yield


@pytest.mark.parametrize("seed", range(12))
def test_the_track_is_that_of_the_whole_day_after_every_upload(seed, monkeypatch):
    random = Random(seed)
    feeds = taking_turns(restless(seed)[:900], random.choice((2, 3)))
    sent = with_mishaps(overlapping(feeds, random.choice((3, 10))), random)
    keep_days = random.choice((None, None, 0.1))

    def outcome():
        ana, tracks = TrackOnly(keep_days=keep_days), []
        tracks += [as_json(ana.tracking().state.track) for _ in send_live(ana, sent)]
        ana.flush()
        events = [(it.type, it.stay) for it in ana.messages if isinstance(it, StayEvent)]
        return tracks, events, {it.day: (it.stays, it.path, it.ongoing) for it in ana.sessions}

    uses, short_cut = [], tracker.retrack_from_bookmark
    monkeypatch.setattr(tracker, "retrack_from_bookmark", lambda *given: uses.append(short_cut(*given)) or uses[-1])
    found = outcome()
    monkeypatch.setattr(tracker, "retrack_from_bookmark", lambda *_: False)
    assert found == outcome()
    assert any(uses)


def test_overlapping_uploads_give_the_visits_of_a_file_and_each_day_is_sent_only_a_few_times():
    ana, feeds = Steps(GRID), taking_turns(routine(Random(0), days=2, every_s=120).fixes)
    list(send_live(ana, overlapping(feeds, 10)))
    assert but_revisions(ana.flush()) == ana.from_scratch(*feeds)
    assert len(ana.sessions) <= 4 * len({it.day for it in ana.sessions})
    assert [it.event for it in ana.presence[:4]] == ["arrived", "departed"] * 2


def test_a_fix_is_tracked_a_few_times_however_long_its_day_has_become(monkeypatch):
    fed, feed = [], Track.feed
    monkeypatch.setattr(Track, "feed", lambda track, fixes, *rest: fed.append(len(fixes)) or feed(track, fixes, *rest))
    fixes = Walk(every_s=10).stay(8 * HOUR).fixes
    list(send_live(TrackOnly(), overlapping(taking_turns(fixes), 10)))
    assert len(fixes) < sum(fed) < 4 * len(fixes)


def errands():
    return taking_turns(Walk(every_s=60).stay(2 * HOUR).go(900, 0).stay(2 * HOUR).go(0, 0).stay(2 * HOUR).fixes)


def test_fixes_that_a_full_day_refuses_are_in_no_stay(monkeypatch):
    monkeypatch.setattr(fix_log, "MAX_DAY_FIXES", 200)
    ana = Steps()
    list(send_live(ana, overlapping(errands(), 10)))
    visits = ana.flush()
    assert len(ana.rejected) == sum(len(feed.fixes) for feed in errands()) - 200
    assert len(visits) == 2


@pytest.mark.parametrize("row", ["day/", "log"])
def test_a_damaged_count_costs_no_fix(row):
    ana = Steps()
    for count, _ in enumerate(send_live(ana, overlapping(errands(), 10))):
        if count % 9 == 8:
            ana.tracker_rows.values |= {name: b"?" for name in ana.tracker_rows.values if name.startswith(row)}
    assert but_revisions(ana.flush()) == ana.from_scratch(*errands())


@pytest.mark.parametrize("is_flushed", [False, True])
def test_the_bookmark_goes_when_the_day_closes(is_flushed):
    ana = TrackOnly()
    list(send_live(ana, overlapping(errands(), 10)))
    assert ana.tracking().state.bookmark
    ana.flush() if is_flushed else ana.tick(ana.now_s + 12 * HOUR)
    assert ana.tracking().state.bookmark is None


def test_a_stay_after_a_leap_of_the_clock_is_announced_once_its_time_has_come():
    walk = Walk(every_s=60).stay(HOUR)
    leap_s = walk.now_s
    walk.silent(3 * HOUR, (900, 0)).stay(HOUR).go(0, 0).stay(HOUR)
    *sent, (last_s, last) = overlapping(taking_turns(walk.fixes), 10)
    ana = TrackOnly()
    list(send_live(ana, [*((min(at_s, leap_s), upload) for at_s, upload in sent), (last_s, last)]))
    arrivals = [it.stay for it in ana.messages if isinstance(it, StayEvent) and it.type == "arrived"]
    assert len(arrivals) == 3
