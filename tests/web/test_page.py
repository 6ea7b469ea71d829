"""The page, in real Chromium."""

import re

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from playwright.async_api import expect

from stream_app.records.places import PlaceRow
from tests.support import street
from tests.support.browser import *  # noqa: F403
from tests.support.browser import MORNING, button, labelled_places, shows
from tests.support.serving import embedded, eventually

MARKUP = '<img src=x onerror="document.title=1">'
PHONE = {"width": 340, "height": 640}
FONTS = {
    "own font": "",
    "wide font": "font-family: 'DejaVu Sans', Verdana, sans-serif; letter-spacing: 0.12em",
    "monospace": "font-family: monospace",
}


async def test_a_day_shows_by_the_user_s_clock_beside_its_map(diary, page):
    await expect(page.locator("#day-title")).to_contain_text("Tuesday")
    await expect(page.locator(".times").first).to_contain_text("08:2")
    await expect(page.locator("#map .number")).to_have_text(["1", "2", "3"])
    await expect(page.locator("#map .label.stay")).to_have_text(MORNING)
    await expect(page.locator(".trip .leg")).to_contain_text(["Walk", "Walk"])
    await expect(page.locator("#map .route.walk")).to_have_count(2)
    await expect(page.locator("#legend")).to_have_text("Walk 1.8 km")
    await expect(page.locator(".leaflet-control-scale-line")).to_contain_text(" m")
    await button(page, "Day before").click()
    await expect(page.get_by_text("No stays on this day.")).to_be_visible()
    await button(page, "Latest").click()
    await shows(page, MORNING)


async def test_a_correction_shows_at_once_and_teaches_the_model(diary, page):
    held = []
    await page.route("**/v1/feedback*", lambda route: held.append(route))
    await page.locator(".summary").first.click()
    await expect(page.locator("#map .label.other").first).to_have_text("Kiln Café")
    await page.locator(".choice", has_text="Kiln Café").click()
    await shows(page, ["Kiln Café", *MORNING[1:]])  # before the server has heard of it
    await page.unroute("**/v1/feedback*")
    assert await labelled_places(diary, 1) == ["Kiln Café"]

    await diary.send("ana", street.morning(12), flush=True)
    await expect(page.locator("#day-title")).to_contain_text("Thursday")
    await shows(page, ["Kiln Café", *MORNING[1:]])


async def test_confirming_rejecting_undoing_and_naming(diary, page):
    await button(page, "Confirm Heron Bakery").click()
    await expect(page.locator(".card").first).to_contain_text("Confirmed")
    await button(page, "Not a visit: Slate Gym").click()
    await shows(page, ["Heron Bakery", "Wren Library"])
    await eventually(lambda: diary.visits("ana"), lambda visits: len(visits) == 2)
    await page.locator("#toast").get_by_role("button", name="Undo").click()
    await shows(page, MORNING)
    await page.locator(".summary").last.click()
    await page.get_by_label("Find or name the place").fill("My desk")
    await button(page, "Save").click()
    assert await labelled_places(diary, 2) == ["Heron Bakery", "My desk"]
    await page.reload()
    await shows(page, ["Heron Bakery", "Slate Gym", "My desk"])


async def test_an_answer_that_fails_is_taken_back(diary, page):
    await page.route("**/v1/feedback*", lambda route: route.fulfill(status=503, json={"error": "try later"}))
    await button(page, "Not a visit: Slate Gym").click()
    await expect(page.locator("#toast")).to_have_text("Not saved: try later")
    await shows(page, MORNING)


async def test_the_review_list_puts_the_least_certain_first_and_works_by_keyboard(diary, page):
    visits = sorted(await diary.visits("ana"), key=lambda visit: (visit["confidence"], -int(visit["start"][11:13])))
    names = [visit["place"]["name"] for visit in visits]
    await page.get_by_role("link", name="Review").press("Enter")
    await expect(page.get_by_text("Least certain first")).to_be_visible()
    await shows(page, names)
    await page.locator(".summary").first.focus()
    for key in ("ArrowDown", "Tab", "Enter"):
        await page.keyboard.press(key)
    assert await labelled_places(diary, 1) == [names[1]]
    await shows(page, [names[0], names[2]])
    await expect(page.locator(".summary").last).to_be_focused()


async def test_from_the_empty_state_to_provisional_stays_to_visits_without_reloading(server, page):
    await page.goto(server.url)
    await expect(page.get_by_text("No fixes yet. Connect a phone.")).to_be_visible()
    await expect(page.locator("#connect")).to_contain_text("/v1/owntracks")
    await server.send("ana", street.morning(12)[:60])
    await shows(page, MORNING[:2])
    await expect(page.locator(".facts .tag")).to_have_text(["Provisional", "Here now"])

    await page.locator(".summary").first.click()
    await page.get_by_label("Find or name the place").fill("half typed")
    await server.send("ana", street.morning(12)[60:])
    await shows(page, MORNING)
    await expect(page.get_by_label("Find or name the place")).to_have_value("half typed")
    await page.get_by_label("Find or name the place").fill("kiln café")
    await page.keyboard.press("Enter")
    assert await labelled_places(server, 1) == ["Kiln Café"]

    await server.send("ana", [], flush=True)
    await expect(page.locator(".facts .tag")).to_have_text(["Confirmed"])
    await shows(page, ["Kiln Café", *MORNING[1:]])


async def test_tokens_decide_what_the_page_shows(diary, page):
    await diary.send("ben", street.morning()[:100], flush=True)
    (token, ben), (_, operator) = diary.tokens.add("ben"), diary.tokens.add(None)

    async def sign_in(secret):
        await page.get_by_label("Token", exact=True).fill(secret)
        await page.keyboard.press("Enter")

    await page.reload()
    await sign_in("sj_wröng→")
    await expect(page.get_by_role("alert")).to_contain_text("not valid")
    await sign_in(operator)
    await shows(page, MORNING)
    await page.get_by_label("User", exact=True).select_option("ben")
    await shows(page, MORNING[:2])
    await page.get_by_role("button", name="Sign out").click()
    await sign_in(ben)
    await shows(page, MORNING[:2])
    await expect(page.get_by_role("link", name="System")).to_be_hidden()
    assert ben not in page.url
    diary.tokens.revoke(token.id)
    await page.evaluate("location.hash = 'view=review'")
    await expect(page.get_by_role("alert")).to_contain_text("revoked")


async def test_names_stay_text_in_every_view_and_no_other_host_is_called(tmp_path, page):
    places = [PlaceRow(place.id, place.lat, place.lon, MARKUP, MARKUP) for place in street.PLACES]
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    async with embedded(tmp_path, street.assigner(places)) as server:
        await server.send(MARKUP, street.morning(), flush=True)
        await server.call("POST", "/v1/points", json={"user_id": MARKUP, "timezone": MARKUP})
        await server.settle()
        await page.goto(server.url)
        await shows(page, [MARKUP] * 3)
        await page.locator(".summary").first.click()
        await expect(page.locator("#map .label.other").first).to_have_text(MARKUP)
        await page.get_by_role("link", name="Places").click()
        await page.locator(".place-row").first.click()
        await expect(page.locator("#place .name")).to_have_text(MARKUP)
        await page.get_by_role("link", name="System").click()
        await expect(page.locator("#system .rejects li")).to_contain_text([f"bad_timezone'{MARKUP}'"])
        await expect(page.locator("#system")).to_contain_text("Keeping up")
        assert await page.locator("img[src=x]").count() == 0
    assert all(url.startswith(server.url) for url in requested)


async def test_a_tile_url_is_the_one_setting_that_tiles_need(tmp_path, page):
    async def tile(request):
        return web.Response(text='<svg xmlns="http://www.w3.org/2000/svg"/>', content_type="image/svg+xml")

    tiles = web.Application()
    tiles.router.add_get("/{z}/{x}/{y}", tile)
    async with (
        TestServer(tiles) as host,
        embedded(tmp_path, tile_url=f"{host.make_url('/')}{{z}}/{{x}}/{{y}}") as server,
    ):
        await server.send("ana", street.morning(), flush=True)
        await page.goto(server.url)
        await expect(page.locator("img.leaflet-tile-loaded").first).to_be_attached()
        await expect(page.locator("#map")).to_contain_text("OpenStreetMap")


async def force_font(page, declarations):
    """A constructed sheet, since the page's content security policy refuses a style element."""
    await page.evaluate(
        "css => { const sheet = new CSSStyleSheet(); sheet.replaceSync(css); document.adoptedStyleSheets = [sheet]; }",
        f"body, button, input, select {{ {declarations} }}",
    )


async def overflowing(page, selector):
    """Those of the selected elements whose content is wider than they are, and so is cut or scrolls."""
    return await page.locator(selector).evaluate_all(
        "parts => parts.filter(part => part.scrollWidth > part.clientWidth).map(part => part.id || part.localName)"
    )


@pytest.mark.parametrize("font", FONTS.values(), ids=FONTS)
async def test_every_view_fits_a_phone(diary, page, font):
    await page.set_viewport_size(PHONE)
    await force_font(page, font)
    for view, content in [
        ("Day", ".card"),
        ("Places", ".place-row"),
        ("Review", "#review-head"),
        ("Data", "#drop"),
        ("Connect", "#connect dl"),
        ("System", ".spark"),
    ]:
        await page.get_by_role("link", name=view).click()
        await expect(page.locator(content).first).to_be_visible()
        assert await overflowing(page, "html, main, #panel, #day-title, #tabs, #tabs a, .summary") == [], view


@pytest.mark.parametrize("font", FONTS.values(), ids=FONTS)
async def test_the_longest_date_shows_whole_at_any_width(diary, page, font):
    await force_font(page, font)
    await page.locator("#day-title").click()
    await page.get_by_label("Day", exact=True).fill("2026-09-30")
    await expect(page.locator("#day-title")).to_contain_text(re.compile("Wednesday,? 30 Sep"))
    await expect(button(page, "Latest")).to_be_visible()
    for width in (PHONE["width"], 761, 1001):  # the narrowest widths of each layout
        await page.set_viewport_size(PHONE | {"width": width})
        assert await overflowing(page, "html, main, #panel, #day-title, .day-nav") == [], width


async def test_the_page_follows_the_theme(diary, page):
    for scheme, is_light in [("light", True), ("dark", False)]:
        await page.emulate_media(color_scheme=scheme)
        red = await page.evaluate("Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0])")
        assert (red > 128) == is_light
