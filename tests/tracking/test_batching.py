"""How many uploads are worked on together changes nothing, so catching up or replaying gives what live traffic did."""

from dataclasses import replace
from random import Random

import pytest

from stream_app.records.fixes import Upload
from stream_app.records.stored import as_json
from stream_app.tracking import fix_log
from stream_app.tracking.intake import Intake
from stream_app.tracking.state import TrackerOutput
from stream_app.tracking.tracker import Tracker
from tests.support.arrivals import overlapping, taking_turns, with_mishaps
from tests.support.walks import DAY, HOUR, MINUTE, NOW_S, Walk, restless, seconds


@pytest.mark.parametrize("devices", [2, 300])
def test_advancing_after_each_upload_or_after_all_gives_the_same(devices):
    fixes = restless(3)[:900]
    uploads = [Upload("ana", [fix], f"device-{at // 3 % devices}") for at, fix in enumerate(fixes)]

    def outcome(is_eager):
        user, out = Tracker().open("ana"), TrackerOutput()
        for at, upload in enumerate(uploads):
            user.accept(upload, NOW_S + at, out)
            if is_eager:
                user.advance(out)
        user.flush("", out)
        return out, as_json(user.state), [run for day in user.log.days.between() for run in user.log.read(day).runs()]

    assert outcome(is_eager=True) == outcome(is_eager=False)
    assert outcome(is_eager=False)[0].other_device > 0


@pytest.mark.parametrize("seed", range(10))
def test_overlapping_uploads_give_the_same_when_gathered_as_when_sorted_out_one_by_one(seed, monkeypatch):
    random = Random(seed)
    feeds = taking_turns(restless(seed)[:900], random.choice((2, 3)))
    sent = with_mishaps(overlapping(feeds, random.choice((1, 3, 10))), random)

    def outcome(at_once):
        user, out, states = Tracker().open("ana"), TrackerOutput(), []
        for number, (sent_s, upload) in enumerate(sent, 1):
            user.accept(upload, sent_s, out)
            if number % at_once == 0:
                user.advance(out)
            if number % 25 == 0:
                user.tick(sent_s + 5, out)
                states.append(as_json(replace(user.state, unwritten=[], late_since_s=0, bookmark=None)))
        user.flush("", out)
        return out, states, [user.log.read(day).runs() for day in user.log.days.between()]

    gathered, eager = outcome(at_once=len(sent)), outcome(at_once=1)
    monkeypatch.setattr(Intake, "_gather_overlapping", lambda *_: False)
    assert gathered == eager == outcome(at_once=1)


def test_a_day_does_not_claim_to_cover_late_fixes_that_came_after_it_closed():
    walk = Walk("2026-03-10T18:00+01:00", every_s=60).stay(5 * MINUTE).silent(3 * HOUR).stay(5 * MINUTE)
    first, late = walk.fixes[:3], walk.fixes[-3:]
    user, out = Tracker().open("ana"), TrackerOutput()
    user.log.mark_lost(0, int(first[0][0] // DAY) - 1)
    user.accept(Upload("ana", [*first, (seconds("2026-03-11T00:01+01:00"), *first[0][1:])], "phone"), NOW_S, out)
    user.accept(Upload("ana", late, "watch"), NOW_S, out)
    assert [it.covered_s for it in out.messages if hasattr(it, "stays")] == [[(first[0][0], first[-1][0])]]


def taken_live(fixes, per_upload, at_once, **settings):
    user, out = Tracker(**settings).open("ana"), TrackerOutput()
    for number, at in enumerate(range(0, len(fixes), per_upload), 1):
        some = fixes[at : at + per_upload]
        user.accept(Upload("ana", some), some[-1][0], out)
        if number % at_once == 0:
            user.advance(out)
    user.flush("", out)
    return user, out


@pytest.mark.parametrize("at_once", [1, 7, 10_000])
@pytest.mark.parametrize("per_upload", [1, 50])
@pytest.mark.parametrize("accuracy_m", [10.0, -1.0], ids=["plain", "irregular"])
def test_a_day_expires_by_its_own_last_upload(at_once, per_upload, accuracy_m):
    fixes = [(*fix[:3], accuracy_m) for fix in Walk(every_s=300).stay(2 * DAY).silent(3 * DAY).stay(2 * DAY).fixes]
    user, out = taken_live(fixes, per_upload, at_once, keep_days=10)
    uploads = [fixes[at : at + per_upload] for at in range(0, len(fixes), per_upload)]
    last_upload_s = {int(fix[0] // DAY): some[-1][0] for some in uploads for fix in some}
    for day, uploaded_s in last_upload_s.items():
        user.tick(uploaded_s + 10 * DAY - 1, out)
        assert day in user.log.days
        user.tick(uploaded_s + 10 * DAY, out)
        assert day not in user.log.days


@pytest.mark.parametrize("at_once", [7, 10_000])
def test_a_full_day_refuses_the_same_fixes_and_ends_with_the_same_stays(at_once, monkeypatch):
    monkeypatch.setattr(fix_log, "MAX_DAY_FIXES", 500)
    fixes = Walk(every_s=60).stay(20 * HOUR).silent(2 * HOUR).stay(30 * HOUR).fixes

    def outcome(at_once):
        user, out = taken_live(fixes, 1, at_once)
        while user.state.busy:
            user.tick(fixes[-1][0], out)
        return out.rejected, {it.day: it.stays for it in out.messages if hasattr(it, "stays")}

    rejected, days = outcome(at_once)
    assert rejected and days and (rejected, days) == outcome(1)


def test_an_upload_over_midnight_does_not_renew_days_that_it_has_no_fix_in():
    day = int(NOW_S // DAY) - 20
    fixes = [((day + days) * DAY, 52.0, 5.0, 10.0) for days in (0.4, 0.5, 9.9, 10.1)]
    user, out = taken_live(fixes, per_upload=2, at_once=2, keep_days=10)
    user.tick((day + 10.5) * DAY, out)
    assert list(user.log.days.between()) == [day + 9, day + 10]
