"""`serve` on the folder that the release of format 1 left."""

import pytest

from tests.stored import upgrade
from tests.support.serving import Clock, embedded

OLD = upgrade.fixture("serve")
CHECKS = [
    upgrade.visits_and_tokens_survive,
    upgrade.unread_records_take_effect_once,
    upgrade.the_open_day_carries_on,
    upgrade.ongoing_nights_carry_on,
    upgrade.old_visits_can_be_corrected,
    upgrade.a_few_late_fixes_wipe_nothing,
    upgrade.a_late_fix_in_the_open_day_wipes_nothing,
    upgrade.a_late_fix_from_the_day_of_the_upgrade_spares_the_next_day,
    upgrade.reprocess_keeps_old_visits,
    upgrade.a_full_import_replaces_the_models_visits,
    upgrade.an_export_gives_the_same_visits_elsewhere,
]


@pytest.fixture
async def upgraded(tmp_path):
    upgrade.restore_databases(OLD, tmp_path / "data")
    async with embedded(tmp_path / "data", upgrade.assigner(), Clock(OLD["stopped_s"] + 60)) as server:
        flags = ["--server", server.url, "--token", OLD["secrets"]["all"]]
        yield upgrade.Upgraded(OLD, server, server.settle, flags, tmp_path)


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.__name__)
async def test_straight_after_the_upgrade(upgraded, check):
    await check(upgraded)


async def test_visits_that_the_old_model_had_forgotten_can_be_corrected(upgraded):
    old = upgrade.visit_at(OLD["visits"]["ana"], "2025-12-03T07:45")
    visits = await upgraded.tell("ana", "correct", visit_id=old["visit_id"], place_id="bakery")
    now = upgrade.visit_at(visits, "2025-12-03T07:45")
    assert (now["visit_id"], now["revision"], now["source"]) == (old["visit_id"], old["revision"] + 1, "user")


async def test_phones_that_stay_silent_have_their_open_days_closed(upgraded):
    upgraded.server.clock.now_s += 30 * 86_400
    for user_id in upgrade.USERS:
        visits, night = await upgraded.visits(user_id), OLD["visits"][user_id][-1]
        assert {it["status"] for it in visits} == {"final"}
        assert night["visit_id"] in {it["visit_id"] for it in visits}
    assert upgrade.visit_at(await upgraded.visits("ana"), "2026-03-10T11:00")["place"]["id"] == "ana-work"
