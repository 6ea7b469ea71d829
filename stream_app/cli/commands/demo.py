"""`sojourn demo`: run the pipeline on a simulated town."""

import os
import sys
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from stream_app.cli import server_options
from stream_app.cli.option_groups import option_groups
from stream_app.cli.options import TrackerOptions

if TYPE_CHECKING:
    from stream_app.assignment.assigner import Assigner
    from stream_app.demo.town import Town
    from stream_app.tracking.tracker import Tracker

DAYS = 7
PAST_DAYS = 5
SERVED_DAYS = 16


@click.command("demo")
@click.option("--serve", is_flag=True, help="Open the page on the town, with fixes still streaming in.")
@server_options.port
@option_groups(tracking=TrackerOptions)
def command(serve: bool, port: int, tracking: TrackerOptions) -> None:
    """Run the whole pipeline on a simulated town, with no broker or network."""
    from stream_app.assignment.assigner import Assigner
    from stream_app.demo.town import simulate_town
    from stream_app.places.index import PlaceIndex

    town = simulate_town(days=SERVED_DAYS if serve else DAYS)
    tracker = replace(tracking, timezone=tracking.timezone or town.timezone).build_tracker()
    assigner = Assigner(PlaceIndex(town.places), town.personal, model=tracking.model)
    if serve:
        _serve(town, tracker, assigner, port)
    else:
        _print_summary(town, tracker, assigner)


def _print_summary(town: "Town", tracker: "Tracker", assigner: "Assigner") -> None:
    from stream_app.evaluation.metrics import Tally
    from stream_app.formats.visits.terminal import print_visits
    from stream_app.records.fixes import Upload
    from stream_app.runtimes.in_memory import find_user_visits
    from stream_app.training.labelled_days import VisitSpan

    visits_by_user = {
        user_id: find_user_visits(user_id, [Upload(user_id, fixes)], tracker, assigner, received_s=fixes[-1][0]).visits
        for user_id, fixes in town.fixes.items()
    }
    visits = [visit for user_visits in visits_by_user.values() for visit in user_visits]
    last_day = max(visit.start.date() for visit in visits)
    click.echo(
        f"A simulated town: {len(town.places)} places, {len(visits_by_user)} people, {DAYS} days,"
        f" {sum(map(len, town.fixes.values())):,} noisy fixes, and no labels. The last day's visits:\n"
    )
    print_visits(visit for visit in visits if visit.start.date() == last_day)
    truth = {user_id: list(map(VisitSpan.of_label, labels)) for user_id, labels in town.truth.items()}
    matched = sum(
        Tally.of(map(VisitSpan.of_visit, visits_by_user[user_id]), truth[user_id], ()).counts["right all"]
        for user_id in truth
    )
    click.echo(
        f"\nOver all {DAYS} days, {matched} of the {len(visits)} visits found match the simulated truth in place and"
        f" time; it has {sum(map(len, town.truth.values()))}.\n`sojourn demo --serve` shows the town live, on a map."
    )


def _serve(town: "Town", tracker: "Tracker", assigner: "Assigner", port: int) -> None:
    import asyncio
    import webbrowser
    from contextlib import closing
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from stream_app.demo.live_feed import DemoFeed
    from stream_app.runtimes.server.embedded.runtime import Embedded
    from stream_app.web.context import PageSettings
    from stream_app.web.server import serve
    from stream_app.web.tokens import Tokens

    async def play(url: str) -> None:
        click.echo(f"The simulated town is at {url}. Ctrl+C stops it, and nothing is kept.", err=True)
        if _has_screen():
            await asyncio.to_thread(webbrowser.open, url)
        await feed.play(runtime)
        click.echo("The simulated days are over. The page stays up.", err=True)

    async def run() -> None:
        await feed.send_due(runtime)
        await runtime.catch_up()
        page = PageSettings(assigner.places, assigner.personal, notice="Simulated town")
        await serve(runtime, tokens, page, ("127.0.0.1", port), play)

    feed = DemoFeed(town, PAST_DAYS)
    with TemporaryDirectory(prefix="sojourn-demo-") as folder, closing(Tokens(Path(folder))) as tokens:
        runtime = Embedded(Path(folder), tracker, assigner, clock=feed)
        asyncio.run(run())


def _has_screen() -> bool:
    """Tell whether a graphical browser can open. Without one, a text browser would take over the terminal."""
    graphical = sys.platform in ("darwin", "win32") or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    return graphical and sys.stderr.isatty()
