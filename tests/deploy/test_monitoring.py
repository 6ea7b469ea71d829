"""The alert rules and the dashboard, checked with the real Prometheus."""

import json
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import aiohttp
import pytest
import yaml

from stream_app.runtimes import metrics
from stream_app.runtimes.kafka.admin.topics import STAGES
from tests.support.broker import ROOT, free_port
from tests.support.trial import Trial

PROMETHEUS = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((ROOT / "deploy" / "grafana" / "dashboard.json").read_text())["panels"]
SCALING = yaml.safe_load_all((ROOT / "deploy" / "kubernetes" / "scaling.yaml").read_text())
TRIGGERS = [trigger for it in SCALING for trigger in it["spec"].get("triggers", []) if trigger["type"] == "prometheus"]
QUERIES = [item["expr"] for item in (*RULES, *(target for panel in PANELS for target in panel["targets"]))]
QUERIES += [trigger["metadata"]["query"] for trigger in TRIGGERS]

needs_prometheus = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs Prometheus (Debian: prometheus)"
)


@needs_prometheus
@pytest.mark.parametrize(
    "arguments",
    [("check", "config", PROMETHEUS / "prometheus.yml"), ("test", "rules", Path(__file__).parent / "alert_cases.yml")],
)
def test_promtool_accepts(arguments):
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True)

    assert result.returncode == 0, result.stdout + result.stderr


def test_the_manual_covers_every_alert_and_metric():
    manual = (ROOT / "docs" / "operations.md").read_text()
    names = [family.name for family in metrics.REGISTRY.collect() if family.name.startswith("sojourn_")]
    names = [name for name in names if not name.startswith("sojourn_http_")]  # the server's, in its own page

    assert [name for name in (*(rule["alert"] for rule in RULES), *names) if f"`{name}" not in manual] == []


@needs_prometheus
@pytest.mark.kafka
async def test_a_real_prometheus_scrapes_every_series_that_the_rules_and_the_dashboard_name(site, tmp_path):
    trial, address = Trial(site, people=2, days=2), f"127.0.0.1:{free_port()}"
    workers = {stage: trial.launch(stage) for stage in STAGES}
    jobs = [
        {"job_name": f"sojourn-{stage}", "static_configs": [{"targets": [f"127.0.0.1:{await worker.port()}"]}]}
        for stage, worker in workers.items()
    ]
    config = {
        "global": {"scrape_interval": "1s"},
        "rule_files": [str(PROMETHEUS / "alerts.yml")],
        "scrape_configs": jobs,
    }
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = {
        "config.file": tmp_path / "prometheus.yml",
        "storage.tsdb.path": tmp_path / "tsdb",
        "web.listen-address": address,
    }
    prometheus = subprocess.Popen(["prometheus", *(f"--{name}={value}" for name, value in flags.items())])
    named = {found for query in QUERIES for found in re.findall(r"\b(?:sojourn|process)_\w+(?:\{[^}]*\})?", query)}
    named -= {"sojourn_webhook_lag_seconds"}  # only a server with a webhook has it

    async def ask(query):
        async with (
            aiohttp.ClientSession() as http,
            http.get(f"http://{address}/api/v1/query", params={"query": query}) as reply,
        ):
            return await reply.json()

    async def both_are_scraped():
        with suppress(aiohttp.ClientError):
            return len((await ask("sojourn_broker_up and on (job) sojourn_records_total > 0"))["data"]["result"]) == 2

    try:
        await trial.send(trial.scenario.events)
        await site.until(both_are_scraped, "a scrape of both workers")

        assert len(named) > 15
        assert [series for series in named if not (await ask(series))["data"]["result"]] == []
        assert [query for query in QUERIES if (await ask(query))["status"] != "success"] == []
    finally:
        prometheus.kill()
        prometheus.wait()
