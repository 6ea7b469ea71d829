import socket
import sqlite3
import time
from contextlib import closing
from itertools import pairwise

import pytest
from aiohttp import web
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from stream_app.runtimes.server import event_log
from stream_app.runtimes.server.webhooks import dispatcher, request, sender
from stream_app.runtimes.server.webhooks.registry import Webhooks
from tests.support import street
from tests.support.receiver import logged, receiving
from tests.support.serving import Clock, embedded, eventually


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(sender, "FIRST_WAIT_S", 0.02)
    monkeypatch.setattr(sender, "LONGEST_WAIT_S", 0.3)
    monkeypatch.setattr(dispatcher, "LOOK_EVERY_S", 0.02)


@pytest.fixture
async def receiver():
    async with receiving() as receiver:
        yield receiver


async def morning(server, user_id, day=10):
    if isinstance(server.clock, Clock):
        server.clock.now_s = street.at("12:00", day)
    await server.send(user_id, street.morning(day), flush=True)
    await server.settle()
    return await logged(server, user_id)


async def metric(server, name):
    text = await server.ok("GET", "/metrics")
    return next((float(line.split()[-1]) for line in text.splitlines() if line.startswith(name)), None)


def run(tmp_path, *arguments):
    return CliRunner().invoke(sojourn, ["webhook", *arguments, "--data-dir", str(tmp_path)])


async def test_a_webhook_hears_its_user_from_when_it_is_added_until_it_is_removed(tmp_path, receiver):
    async with embedded(tmp_path, clock=time.time) as server:
        earlier = await morning(server, "ana")
        receiver.secret = run(tmp_path, "add", receiver.url, "--user", "ana").stdout.strip()
        await morning(server, "ben")
        later = (await morning(server, "ana", day=12))[len(earlier) :]
        await receiver.until(lambda: len(receiver.accepted) >= len(later))
        assert [(it["type"], it["data"]) for it in receiver.accepted] == later
        assert {kind for kind, _ in later} == {"visit", "trip", "presence"}

        webhook_id, _, user_id, url = run(tmp_path, "list").stdout.strip().split("\t")
        assert (user_id, url) == ("ana", receiver.url)
        assert run(tmp_path, "remove", webhook_id).exit_code == 0
        await eventually(server.runtime.webhooks.statuses, lambda statuses: not statuses)
        await morning(server, "ana", day=14)
    assert len(receiver.requests) == len(later)
    assert (run(tmp_path, "remove", webhook_id).exit_code, run(tmp_path, "list").stdout) == (2, "")


@pytest.mark.parametrize(
    "url", ["example.org", "file:///etc/hosts", "http://", "http://a b/", "http://a:x/", "http://a/\r\nb"]
)
def test_a_url_that_cannot_be_called_is_refused(tmp_path, url):
    result = run(tmp_path, "add", url)
    assert (result.exit_code, "must look like" in result.stderr) == (2, True)


def test_neither_a_password_nor_the_secret_is_listed_and_the_file_is_private(tmp_path):
    secret = run(tmp_path, "add", "http://ana:hunter2@127.0.0.1/hook").stdout.strip()
    listed = run(tmp_path, "list").stdout
    assert "127.0.0.1/hook" in listed and "hunter2" not in listed and secret not in listed
    assert (tmp_path / "webhooks.db").stat().st_mode & 0o077 == 0


async def test_a_failing_event_is_repeated_ever_later_and_holds_up_only_its_own_user(tmp_path, receiver):
    receiver.register(tmp_path).answer = lambda event: web.Response(
        status=500 if event["data"]["user_id"] == "ana" else 200
    )

    def tries():
        return [it for it in receiver.requests if it["data"]["user_id"] == "ana"]

    async with embedded(tmp_path) as server:
        ana, ben = await morning(server, "ana"), await morning(server, "ben")
        await receiver.until(lambda: receiver.heard("ben") == ben and len(tries()) >= 5)
        assert len({it["id"] for it in tries()}) == 1
        for failures, (one, other) in enumerate(pairwise(tries()[:5])):
            assert other["at"] - one["at"] >= 0.8 * sender.FIRST_WAIT_S * 2**failures
        receiver.answer = lambda event: web.Response()
        await receiver.until(lambda: receiver.heard("ana") == ana)


async def test_delivery_resumes_after_a_restart_and_old_events_wait_for_it(tmp_path, receiver):
    receiver.register(tmp_path).answer = lambda event: web.Response(status=200 if len(receiver.accepted) < 3 else 503)
    async with embedded(tmp_path) as server:
        events = await morning(server, "ana")
        await receiver.until(lambda: len(receiver.requests) > 5)
    async with embedded(tmp_path, clock=Clock(street.at("12:00") + 2 * event_log.KEPT_S)) as server:
        await server.settle()
        receiver.answer = lambda event: web.Response()
        await receiver.until(lambda: len(receiver.accepted) >= len(events))
    assert receiver.heard("ana")[: len(events)] == events


@pytest.mark.parametrize("fault", ["hangs", "refuses"])
async def test_a_dead_receiver_holds_up_nothing_else_and_shows_in_the_metrics(tmp_path, receiver, monkeypatch, fault):
    async with receiving() as dead, embedded(tmp_path) as server:
        with socket.socket() as unheard:
            unheard.bind(("127.0.0.1", 0))
            dead.answer = lambda event: None
            dead.url = dead.url if fault == "hangs" else f"http://127.0.0.1:{unheard.getsockname()[1]}/"
            receiver.register(tmp_path)
            await eventually(server.runtime.webhooks.statuses)
            await morning(server, "ben")
            await receiver.until(lambda: receiver.accepted)
            monkeypatch.setattr(request, "ANSWER_WITHIN_S", 0.2)
            dead.register(tmp_path)
            events = await morning(server, "ana")
            await receiver.until(lambda: receiver.heard("ana") == events)
            server.clock.now_s += 90
            await eventually(lambda: metric(server, f'sojourn_webhook_up{{webhook="{dead.id}"}}'), lambda up: up == 0)
            assert await metric(server, f'sojourn_webhook_lag_seconds{{webhook="{dead.id}"}}') == 90
            assert await metric(server, f'sojourn_webhook_requests_total{{outcome="failed",webhook="{dead.id}"}}') >= 1
            assert await metric(server, f'sojourn_webhook_up{{webhook="{receiver.id}"}}') == 1
            assert await server.ok("GET", "/readyz") == {"status": "ready"}


async def test_a_receiver_that_fails_for_everyone_is_not_called_for_each_user(tmp_path, receiver, monkeypatch):
    monkeypatch.setattr(sender, "FIRST_WAIT_S", 50)
    monkeypatch.setattr(sender, "LONGEST_WAIT_S", 50)
    receiver.register(tmp_path).answer = lambda event: web.Response(status=502)
    async with embedded(tmp_path) as server, receiving() as other:
        other.register(tmp_path)
        for number in range(4 * sender.USERS_AT_ONCE):
            await server.send(f"user {number}", street.morning()[:10])
        await server.settle()
        await other.until(lambda: len(other.accepted) == 4 * sender.USERS_AT_ONCE)
        await receiver.until(lambda: len(receiver.requests) >= sender.USERS_AT_ONCE)
    assert len(receiver.requests) < 2 * sender.USERS_AT_ONCE


async def test_a_redirect_is_a_failure_and_retry_after_is_heeded(tmp_path, receiver):
    replies = [
        web.Response(status=307, headers={"Location": "/other"}),
        web.Response(status=429, headers={"Retry-After": "1"}),
    ]
    receiver.register(tmp_path).answer = lambda event: replies.pop(0) if replies else web.Response()
    async with embedded(tmp_path) as server:
        events = await morning(server, "ana")
        await receiver.until(lambda: receiver.heard("ana") == events)
    assert {it["path"] for it in receiver.requests} == {"/hook"}
    assert receiver.requests[2]["at"] - receiver.requests[1]["at"] >= 1


async def test_a_receiver_that_answers_gone_is_sent_no_more(tmp_path, receiver):
    receiver.register(tmp_path).answer = lambda event: web.Response(status=410)
    async with embedded(tmp_path) as server:
        await morning(server, "ana")
        await eventually(server.runtime.webhooks.statuses, lambda it: it and it[0].problem and not it[0].waiting_users)
    assert len(receiver.requests) == 1
    assert "410" in run(tmp_path, "list").stdout
    with closing(Webhooks(tmp_path)) as webhooks:
        assert [it.is_gone for it in webhooks.all()] == [True]


async def test_what_a_forgotten_user_had_waiting_is_never_sent(tmp_path, receiver):
    receiver.register(tmp_path).answer = lambda event: web.Response(status=500)
    async with embedded(tmp_path) as server:
        await morning(server, "ana")
        await receiver.until(lambda: receiver.requests)
        await server.feedback("ana", "forget")
        with closing(sqlite3.connect(tmp_path / "sojourn.db")) as db:
            assert db.execute("SELECT * FROM webhook_queue").fetchall() == []
        receiver.answer = lambda event: web.Response(status=500 if "03-10" in event["data"]["start"] else 200)
        events = await morning(server, "ana", day=11)
        await receiver.until(lambda: receiver.heard("ana") == events)
