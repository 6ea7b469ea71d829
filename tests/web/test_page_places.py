"""The Places, Data and Connect views, in real Chromium."""

import io
import json
import re
from base64 import b64decode
from urllib.parse import parse_qs, urlsplit
from zipfile import ZipFile

import zxingcpp
from PIL import Image
from playwright.async_api import expect

from stream_app.web import page_connect
from tests.support import street
from tests.support.browser import *  # noqa: F403
from tests.support.browser import MORNING, button, shows
from tests.support.serving import eventually

DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


async def test_places_by_period_and_search_and_one_place_s_history(diary, page):
    await diary.send("ana", street.morning(12)[:100], flush=True)
    await page.get_by_role("link", name="Places").click()
    names = page.locator("#places .name")
    await expect(names).to_have_text(["Slate Gym", "Wren Library", "Heron Bakery"])
    await expect(page.locator("#map .spot")).to_have_count(3)
    await page.get_by_label("Period").select_option("Other days")
    await page.locator("#period-from").fill("2026-03-11")
    await expect(names).to_have_text(["Slate Gym", "Heron Bakery"])
    await page.get_by_label("Period").select_option("All time")
    await expect(names).to_have_count(3)
    await page.get_by_label("Search places").fill("GYM")
    await expect(page.locator("#places-sum")).to_contain_text("1 place · 2 visits · 2 h")
    await page.locator(".place-row").click()
    await expect(page.locator(".past")).to_contain_text(["12 Mar", "10 Mar"])
    await page.locator(".past").last.click()
    await shows(page, MORNING)


async def test_a_place_is_renamed_moved_and_removed(diary, page):
    async def gym():
        return (await diary.visits("ana"))[1]["place"]

    mapped = await gym()
    await page.locator(".summary").nth(1).click()
    await button(page, "All visits").click()
    await expect(button(page, "Rename")).to_be_visible()
    await expect(button(page, "Remove")).to_have_count(0)
    await button(page, "Rename").click()
    await page.get_by_label("Name", exact=True).fill("The gym")
    await page.keyboard.press("Enter")
    await expect(page.locator("#place .name")).to_have_text("The gym")
    assert await gym() == mapped | {"name": "The gym"}

    await button(page, "Move").first.click()
    box = await page.locator("#map").bounding_box()
    await page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2 - 40)
    await button(page, "Save position").click()
    assert (await eventually(gym, lambda place: place["lat"] > mapped["lat"]))["name"] == "The gym"

    await button(page, "Remove").click()
    await button(page, "Remove place").click()
    await expect(page.locator("#places")).to_contain_text("Slate Gym")
    assert await gym() == mapped


async def test_a_dropped_file_is_imported_with_an_account_and_comes_back_in_the_export(server, page):
    rows = [*street.morning(), (street.at("11:30"), 0, 0, 5)]
    await page.goto(server.url)
    await page.get_by_role("link", name="Import a file").click()
    await page.get_by_label("For the user").fill("ana")
    await page.evaluate(
        DROP, ["morning.csv", "time,lat,lon,accuracy\n" + "\n".join(",".join(map(str, it)) for it in rows)]
    )
    await expect(page.locator("#imports progress")).to_be_visible()
    await expect(page.locator("#imports")).to_contain_text(
        re.compile("Read 180 fixes, Tue,? 10 Mar 2026.*1 row lay at 0°")
    )
    await page.locator("#import-files").set_input_files({"name": "<b>.csv", "mimeType": "", "buffer": b"a,b\n1,2\n"})
    await expect(page.locator("#imports li").first).to_contain_text("<b>.csvNot imported: ")

    async with page.expect_download() as download:
        await page.get_by_role("button", name="Download the export").click()
    export = ZipFile(await (await download.value).path())
    assert [len(export.read(f"user-ana/{it}").splitlines()) for it in ("fixes.csv", "trips.jsonl")] == [181, 2]
    await page.get_by_role("link", name="See the last day").click()
    await shows(page, MORNING)


async def test_each_app_s_qr_code_sets_it_up_to_send_as_the_user(server, page, monkeypatch):
    monkeypatch.setattr(page_connect, "reachable_hosts", lambda host: ["127.0.0.1"])
    (_, ana), (_, operator) = server.tokens.add("ana"), server.tokens.add(None)
    await page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    await page.goto(server.url)
    await page.get_by_label("Token", exact=True).fill(operator)
    await page.keyboard.press("Enter")
    await page.get_by_label("The user’s token").fill(operator)
    await expect(page.locator("#connect .wrong")).to_contain_text("operator")
    assert operator not in await page.locator(".app").inner_html()
    await page.get_by_label("The user’s token").fill(ana)
    await expect(page.get_by_text("The phone will send as ana.")).to_be_visible()
    await page.get_by_role("button", name="Copy URL").click()
    await expect(page.locator("#toast")).to_have_text("Copied.")
    assert await page.evaluate("navigator.clipboard.readText()") == f"{server.url}/v1/owntracks"

    async def scanned(app):
        await page.get_by_role("button", name=app).click()
        await expect(page.locator(".qr path")).to_be_attached()
        [code] = zxingcpp.read_barcodes(Image.open(io.BytesIO(await page.locator(".qr").screenshot())))
        await expect(page.get_by_role("link", name=f"Open in {app}")).to_have_attribute("href", code.text)
        return code.text, {name: value for name, [value] in parse_qs(urlsplit(code.text).query).items()}

    owntracks = json.loads(b64decode((await scanned("OwnTracks"))[1]["inline"]))
    assert (owntracks["mode"], owntracks["url"], owntracks["password"]) == (3, f"{server.url}/v1/owntracks", ana)
    assert (await scanned("Overland"))[1] == {"url": f"{server.url}/v1/overland", "token": ana}
    assert (await scanned("Traccar Client"))[1] == {"url": f"{server.url}/v1/osmand?token={ana}"}
    profile = await server.ok(
        "GET", (await scanned("GPSLogger"))[0].removeprefix(f"gpslogger://properties/{server.url}")
    )
    request = dict(line.split("=", 1) for line in profile.splitlines())["log_customurl_url"].removeprefix(server.url)
    for name, value in {"%LAT": 47.2, "%LON": 2.4, "%TIMESTAMP": int(street.at("08:00")), "%ACC": 9}.items():
        request = request.replace(name, str(value))
    await server.ok("GET", request)
    await expect(page.get_by_label("User", exact=True)).to_have_value("ana")
