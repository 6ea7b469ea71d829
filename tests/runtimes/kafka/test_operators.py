"""What an operator sees: lag, health, metrics and logs."""

import json

import pytest
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from tests.support.broker import free_port
from tests.support.trial import Trial


@pytest.mark.kafka
async def test_lag_keeps_rising_in_a_stall_and_can_be_read_when_the_workers_are_dead(site, tmp_path):
    trial = Trial(site, people=2, days=3)
    first, second = ([event for event in part if event[0] != "feedback"] for part in trial.scenario.parts(2))
    tracker = await site.start("tracker", rig={"hold_before": "deliver", "release": str(tmp_path / "never")})

    async def lag_is(records):
        return await tracker.metric("sojourn_lag_records", stage="tracker") == records

    async def all_of_it_is_ageing():
        return await tracker.metric("sojourn_lag_seconds") > age_s + 1

    await trial.send(first)
    await tracker.says("holding before")
    done = await tracker.metric("sojourn_records_total")
    await site.until(lambda: lag_is(len(first) - done), "the lag")
    await trial.send(second)
    await site.until(lambda: lag_is(len(first + second) - done), "the lag to rise")
    age_s = await tracker.metric("sojourn_lag_seconds")
    await site.until(all_of_it_is_ageing, "the age to rise")
    tracker.kill()

    waiting = int(len(first + second) - done)
    report, table = await site.run("lag", "--json", "--max-lag", waiting), await site.run("lag", "--max-age", 0.5)
    assert (report.returncode, table.returncode) == (0, 1)
    assert [figures["lag"] for figures in json.loads(report.stdout).values()] == [waiting, 0]
    assert table.stdout.splitlines()[1].split()[:4] == [
        "tracker",
        site.topics.track_points,
        f"{done:.0f}",
        f"{waiting}",
    ]
    assert "--max-age is 0.5" in table.stderr
    assert (await site.run("lag", "--watch", "--max-lag", waiting - 1)).returncode == 1


@pytest.mark.kafka
async def test_health_metrics_and_json_logs(site, tmp_path):
    trial, release = Trial(site, people=2, days=3), tmp_path / "release"
    tracker = trial.launch("tracker", "--log-format", "json", "--verbose")
    solver = trial.launch("solver", rig={"hold_before": "catch_up", "release": str(release)})
    await trial.send(trial.scenario.events)
    await solver.says("holding before")
    await site.drained(["tracker"])

    assert [(await solver.get(path))[0] for path in ("/healthz", "/readyz")] == [200, 503]
    messages = await site.read(site.topics.day_sessions)

    async def all_are_waiting():
        return await solver.metric("sojourn_days_waiting") == len(messages)

    await site.until(all_are_waiting, "the queue to show")
    release.touch()
    await site.drained()

    days = sum(message.get("type") == "day" for message in messages)
    assert await solver.is_ready()
    assert await tracker.metric("sojourn_days_closed_total") == days
    assert await solver.metric("sojourn_solve_seconds_count") >= days
    assert 0 < await solver.metric("sojourn_midnight_to_publication_seconds_count") <= days
    assert await solver.metric("sojourn_visits_total") == len(await site.read(site.topics.visits))
    fixes = sum(map(len, trial.scenario.town.fixes.values()))
    assert await tracker.metric("sojourn_fixes_total", outcome="accepted") == fixes
    rejected = await tracker.metric("sojourn_fixes_total", outcome="rejected")
    assert rejected == await tracker.metric("sojourn_rejected_total", reason="null_island") > 0
    for worker in (tracker, solver):
        assert await worker.metric("sojourn_state_bytes_sum") > 0
        assert {(await worker.get(path))[0] for path in ("/", "/table/", "/table/state/ana/", "/router/")} == {404}
        shown = worker.log + (await worker.get("/metrics"))[1]
        assert not any(private in shown for private in ('"ana"', "'ana'", "-75.9"))
    entries = [json.loads(line) for line in tracker.log.splitlines()]
    assert {tuple(entry) for entry in entries} == {("time", "level", "logger", "message")}
    assert any(entry["logger"].startswith("aiokafka") for entry in entries)


@pytest.mark.kafka
async def test_settings_that_cannot_work_here_are_named(site):
    port = await (await site.start("tracker")).port()

    same_folder, same_port = site.launch("tracker"), site.launch("tracker", "--port", port, name="second")
    hasty = site.launch("tracker", "--session-timeout", 1, name="hasty")
    lag = await site.run("lag", "--topic-prefix", "mistyped.")
    tail = await site.run("tail", "--topic-prefix", site.topics.prefix + "other.", "--replication", 99)

    assert (await same_folder.exit_code(), await same_port.exit_code(), lag.returncode) == (2, 2, 2)
    assert "give each its own --data-dir" in same_folder.log
    assert f"127.0.0.1:{port}: Address already in use" in same_port.log
    assert "there is no topic mistyped.track-points" in lag.stderr
    once = await site.run("tail", "--no-follow", "--topic-prefix", "mistyped.")
    assert once.returncode == 2 and "there is no topic mistyped.visits" in once.stderr
    assert await hasty.exit_code() == 2 and "does not allow this --session-timeout" in hasty.log
    assert tail.returncode == 2 and "cannot be created" in tail.stderr and "99" in tail.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "no Kafka broker answers"),
        (["--broker", "localhost"], "is not HOST:PORT"),
        (["--broker", "localhost:99999"], "is not HOST:PORT"),
        (["--topic-prefix", "my topics/"], "Kafka allows only"),
        (["--sasl-username", "ana"], "a login needs --sasl-mechanism"),
        (["--sasl-mechanism", "OAUTHBEARER"], "needs --sasl-token-url"),
        (["--sasl-scope", "kafka"], "need --sasl-mechanism OAUTHBEARER"),
        (["--sasl-token-url", "ftp://127.0.0.1/token"], "give an https:// address"),
        (["--tls-ca", __file__], "holds no PEM certificate"),
        (["--tls-cert", __file__], "needs a PEM certificate"),
        (["--tls-key", __file__], "--tls-key needs --tls-cert"),
    ],
)
def test_unusable_connection_settings_exit_2_with_the_cause(flags, message, monkeypatch):
    monkeypatch.setattr("stream_app.runtimes.logs.configure_logs", lambda: None)

    result = CliRunner().invoke(sojourn, ["lag", "--broker", f"127.0.0.1:{free_port()}", *flags])

    assert result.exit_code == 2
    assert message in result.stderr
