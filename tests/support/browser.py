"""Real Chromium on a server of the test's own. A test module takes these fixtures with `import *`."""

import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from tests.support import street
from tests.support.serving import Clock, embedded, eventually

pytestmark = [pytest.mark.browser, pytest.mark.asyncio(loop_scope="module")]
expect.set_options(timeout=20_000)

MORNING = ["Heron Bakery", "Slate Gym", "Wren Library"]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("there is no chromium on the PATH")
    async with async_playwright() as playwright, await playwright.chromium.launch(executable_path=path) as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    async with await browser.new_context(timezone_id="Asia/Tokyo") as context:  # far from the street's own zone
        page, errors = await context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error.stack))
        yield page
        assert errors == [], errors


@pytest_asyncio.fixture(loop_scope="module")
async def server(tmp_path):
    async with embedded(tmp_path, clock=Clock(street.at("12:00", day=12))) as client:
        yield client


@pytest_asyncio.fixture(loop_scope="module")
async def diary(server, page):
    await server.send("ana", street.morning(), flush=True)
    await server.settle()
    await page.goto(server.url)
    await shows(page, MORNING)
    return server


async def shows(page, names):
    await expect(page.locator("#stays .name")).to_have_text(names)


def button(page, name):
    return page.locator("#panel").get_by_role("button", name=name)


async def labelled_places(server, count):
    """The places of the visits that the user has labelled, once the server has that many."""

    async def read():
        return [visit["place"]["name"] for visit in await server.visits("ana") if visit["source"] == "user"]

    return await eventually(read, lambda names: len(names) == count)
