import re

from click.testing import CliRunner

from stream_app.cli.main import sojourn
from tests.support.serving import command, eventually


def test_the_demo_shows_visits_and_most_match_the_simulated_truth():
    result = CliRunner().invoke(sojourn, ["demo"])
    assert result.exit_code == 0
    assert result.stdout.startswith("A simulated town")
    assert len(re.findall(r"\d\d:\d\d-\d\d:\d\d .* \d+%", result.stdout)) >= 9
    right, found, true = map(int, re.search(r"(\d+) of the (\d+) visits .* it has (\d+)", result.stdout).groups())
    assert 0.75 * max(found, true) < right <= min(found, true)


async def test_the_served_demo_has_a_past_and_fixes_still_coming():
    async def fixes_received():
        return (await server.ok("GET", "/page/status"))["totals"]["fixes"]

    async with command("demo", "--serve") as server:
        assert len(await server.visits("ana")) > 10
        assert (await server.ok("GET", "/page/day?u=ana"))["presence"]
        at_first = await fixes_received()
        await eventually(fixes_received, lambda count: count > at_first)
        assert await server.rejected() == []
        assert "Traceback" not in await server.log()
    assert server.process.returncode == 0
