"""Mending a day on the page, in real Chromium."""

import re

import shapely
from playwright.async_api import expect

from stream_app.records.geo import distance_m, moved_by
from stream_app.records.places import PlaceRow
from tests.support import street
from tests.support.browser import *  # noqa: F403
from tests.support.browser import MORNING, button, labelled_places, shows
from tests.support.serving import Clock, embedded, eventually
from tests.support.steps import but_revisions
from tests.support.walks import HOUR, MINUTE, NOW_S, Walk


async def spans(server):
    return [(it["start"][11:16], it["end"][11:16]) for it in await server.visits("ana")]


async def open_tool(page, number, tool):
    await page.locator(".summary").nth(number).click()
    await button(page, tool).click()


async def test_changing_times_splitting_and_merging_can_all_be_undone(diary, page):
    before, (first, _, last) = but_revisions(await diary.visits("ana")), await spans(diary)

    async def becomes(*expected):
        await eventually(lambda: spans(diary), lambda found: found == list(expected))
        await expect(page.locator("#stays .times")).to_contain_text([f"{start} – {end}" for start, end in expected])

    await open_tool(page, 1, "Change times")
    await page.get_by_label("From", exact=True).first.fill("2026-03-10T09:30")
    await page.get_by_label("Until").fill("2026-03-10T09:20")
    await button(page, "Save times").click()
    await expect(page.locator(".editor").get_by_role("alert")).to_have_text("The end must come after the start.")
    await page.get_by_label("From", exact=True).first.fill("2026-03-10T08:45")
    await page.keyboard.press("Enter")
    await becomes(first, ("08:45", "09:20"), last)

    await open_tool(page, 1, "Split")
    await page.get_by_label("Split at").fill("2026-03-10T09:00")
    await button(page, "Split here").click()
    await becomes(first, ("08:45", "09:00"), ("09:00", "09:20"), last)

    await open_tool(page, 2, "Merge with next")
    await becomes(first, ("08:45", "09:00"), ("09:00", last[1]))
    await shows(page, ["Heron Bakery", "Slate Gym", "Slate Gym"])

    await button(page, "Undo").click()
    await becomes(first, ("08:45", "09:00"), ("09:00", "09:20"), last)
    for _ in range(2):
        await page.keyboard.press("Control+z")
    await eventually(lambda: diary.visits("ana"), lambda visits: but_revisions(visits) == before)
    await expect(button(page, "Undo")).to_be_hidden()


async def test_a_missed_visit_is_added_on_the_route_and_undone_with_its_place(diary, page):
    await button(page, "Add a visit before Slate Gym").click()
    await page.get_by_label("Find or name the place").fill("Newsstand")
    await button(page, "Add visit").click()
    await shows(page, ["Heron Bakery", "Newsstand", *MORNING[1:]])
    added = (await diary.visits("ana"))[1]
    assert distance_m(added["lat"], added["lon"], *moved_by(street.PLACES[0].lat, street.PLACES[0].lon, 450, 0)) < 150
    assert len(await diary.trips("ana")) == 3

    await button(page, "Undo").click()
    await shows(page, MORNING)
    await eventually(lambda: diary.places("ana"), lambda places: len(places) == 3)


async def test_a_day_with_no_fixes_takes_a_visit_to_a_known_place(diary, page):
    await button(page, "Day before").click()
    await expect(page.get_by_text("No stays on this day.")).to_be_visible()
    await button(page, "Add a visit").click()
    await page.get_by_label("Find or name the place").fill("wren")
    await button(page, "Use Wren Library").click()
    await button(page, "Add visit").click()
    await shows(page, ["Wren Library"])
    assert (await diary.visits("ana"))[0]["start"] == "2026-03-09T11:45:00+01:00"


async def test_a_name_given_twice_is_one_place_and_is_offered_from_then_on(diary, page):
    await diary.send("ana", street.morning(12), flush=True)
    for day, name in (("2026-03-10", "My desk"), ("2026-03-12", " my  DESK ")):
        await page.goto(f"{diary.url}/#day={day}")
        await expect(page.locator("#day-title")).to_contain_text(f"{day[-2:]} Mar")
        await page.locator(".summary").last.click()
        await page.get_by_label("Find or name the place").fill(name)
        await page.keyboard.press("Enter")
        await expect(page.locator(".card").last).to_contain_text("Confirmed")
    assert await labelled_places(diary, 2) == ["My desk"] * 2
    assert [(it["name"], it["visits"]) for it in await diary.places("ana") if it["own"]] == [("My desk", 2)]

    await page.locator(".choice", has_text="Wren Library").click()
    await expect(page.locator("#stays .name").last).to_have_text("Wren Library")
    await expect(page.locator(".choice").first).to_contain_text("My desk")


async def test_an_outline_a_silence_and_namesakes_each_show_for_what_they_are(tmp_path, page):
    walk = Walk(every_s=60).stay(HOUR).go(5000, 0, 12).silent(11 * MINUTE, (12_000, 0)).go(13_000, 0).stay(HOUR)
    corners = [moved_by(*walk.origin, x, y)[::-1] for x, y in ((-60, -40), (60, -40), (60, 40), (-60, 40))]
    places = [
        PlaceRow("hall", *walk.origin, "Town Hall", "social_facility", outline=shapely.Polygon(corners).wkb),
        *(PlaceRow(f"bank {y}", *moved_by(*walk.origin, 13_000, y), "Bank", "bank") for y in (-20, 21)),
    ]
    async with embedded(tmp_path, street.assigner(places), Clock(NOW_S)) as server:
        await server.send("ana", walk.fixes, flush=True)
        await server.settle()
        await page.goto(server.url)
        await expect(page.locator(".title").first).to_have_text("Town HallSocial facility")
        await expect(page.locator("#map .outline")).to_have_count(1)
        await expect(page.locator(".trip .leg")).to_contain_text(["Vehicle", "No fixes for", "Walk"])
        assert [await page.locator(f"#map .{kind}").count() for kind in ("route", "link.unknown")] == [2, 1]
        await expect(page.locator(".chip")).to_contain_text(re.compile(r"Bank\d+ m [NS] · \d+%"))


async def test_the_calendar_moves_through_months_and_a_new_view_opens_at_its_top(diary, page):
    await diary.send("ana", [(time_s - 120 * 24 * HOUR, *rest) for time_s, *rest in street.morning()], flush=True)
    await diary.settle()
    await page.locator("#day-title").click()
    await expect(button(page, re.compile("10 Mar 2026, 3 visits"))).to_have_attribute("aria-current", "date")
    await button(page, "Month before").click()
    await expect(page.locator("#month-title")).to_have_text("February 2026")
    await expect(page.locator("#month button")).to_have_count(28)
    await button(page, "November 2025").click()
    await page.locator("#month .visited").click()
    await expect(page.locator("#day-title")).to_contain_text("10 Nov 2025")
    await shows(page, MORNING)

    await page.set_viewport_size({"width": 340, "height": 480})
    assert await page.locator("#panel").evaluate("panel => (panel.scrollTop = 120, panel.scrollTop)") == 120
    await page.get_by_role("link", name="Review").click()
    await expect(page.get_by_text("Least certain first")).to_be_in_viewport()
