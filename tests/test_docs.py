import json
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import jsonschema
import pytest

from stream_app.records.rejected import Reason
from stream_app.records.schemas import topic_schema
from tests.support import street

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECORDS = (ROOT / "docs" / "records.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings], path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_named_source_paths_exist(page):
    """A path may start at the repository, at the package, or at the page's own folder."""
    text = page.read_text()
    paths = re.findall(r"[\w./-]+\.py\b|(?<![\w/])tests/[\w./-]*\w", text)
    paths += [module.replace(".", "/") + ".py" for module in re.findall(r"python -m (tests\.[\w.]+)", text)]
    bases = ROOT, ROOT / "stream_app", page.parent
    assert [path for path in paths if not any((base / path).exists() for base in bases)] == []


@pytest.mark.parametrize("topic", ["track-points", "visits", "trips", "feedback"])
def test_example_records_fit_their_schema(topic):
    for line in re.search(f"## {topic}\n.*?```json\n(.*?)\n```", RECORDS, re.DOTALL)[1].splitlines():
        jsonschema.validate(json.loads(line), topic_schema(topic))


def test_every_reason_is_explained():
    assert [reason for reason in get_args(Reason) if f"`{reason}`" not in RECORDS] == []


def test_the_library_example_runs(tmp_path):
    example = re.search("```python\n(.*?)```", (ROOT / "docs" / "library.md").read_text(), re.DOTALL)[1]
    rows = (f"ana,{time_s},{lat},{lon}\n" for time_s, lat, lon, _ in street.morning())
    (tmp_path / "fixes.csv").write_text("user_id,time,lat,lon\n" + "".join(rows))
    street.write_places(tmp_path / "places.csv")
    run = subprocess.run([sys.executable, "-c", example], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert re.findall(r"Bakery|Gym|Library", run.stdout) == ["Bakery", "Gym", "Library"]
