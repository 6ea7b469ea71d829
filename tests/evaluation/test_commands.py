"""`fit` and `evaluate`, on a benchmark folder made from the simulated town."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.paper import PaperWeights
from stream_app.assignment.programme.solve import solve
from stream_app.demo.town import simulate_town
from stream_app.evaluation import joint_methods, protocols
from stream_app.evaluation.cases import Subject
from stream_app.evaluation.study import Study
from stream_app.formats.read_options import ReadOptions
from stream_app.records.errors import InputError
from stream_app.training.dataset import Dataset


def write(path, header, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(), *rows])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, town = tmp_path_factory.mktemp("benchmark"), simulate_town(3, 6)
    (folder / "tracks").mkdir()
    for user_id, fixes in town.fixes.items():
        write(folder / "tracks" / f"{user_id}.csv", "time lat lon accuracy", fixes)
    write(folder / "places.csv", "id lat lon name category popularity", town.places)
    own = [(user, it.id, it.lat, it.lon, it.category) for user, places in town.personal.items() for it in places]
    write(folder / "personal_places.csv", "user_id id lat lon category", own)
    labels = [
        (it.user_id, it.start.isoformat(), it.end.isoformat(), it.place_id)
        for each in town.truth.values()
        for it in each
    ]
    write(folder / "labels.csv", "user_id start end place_id", [row for row in labels if row[1] < "2026-03-18"])
    write(folder / "truth.csv", "user_id start end place_id", [row for row in labels if row[1] >= "2026-03-18"])
    write(folder / "checkins.csv", "user_id time place_id", [(row[0], row[1], row[3]) for row in labels])
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return Study(Dataset.read(folder, ReadOptions()))


def sojourn(*arguments):
    return subprocess.run([sys.executable, "-m", "stream_app", *map(str, arguments)], capture_output=True, text=True)


def test_evaluate_writes_every_table_and_plot(folder, tmp_path):
    run = sojourn("evaluate", folder, "-o", tmp_path)
    assert run.returncode == 0, run.stderr
    results = json.loads((tmp_path / "results.json").read_text())
    plotted = {
        "held-out",
        "days-labelled",
        "ten-fold",
        "people",
        "solve-time",
        "sequential",
        "mixed",
        "thresholds",
        "ablation",
    }
    assert results.keys() == plotted | {"presence"}
    assert {path.stem for path in tmp_path.glob("*.png")} == plotted
    assert run.stdout.splitlines()[0] in (tmp_path / "report.md").read_text()
    strict = {row["Method"]: row["Strict F1 micro"] for row in results["ten-fold"]}
    assert list(strict) == list(protocols.METHODS)
    assert strict["Sojourn"] > max(0.85, strict["NN"], strict["NCI"])
    assert results["held-out"][0]["f1_venues"] > 0.8


@pytest.mark.parametrize("start", [[], ["--from-scratch"]])
def test_fitted_weights_can_be_used(folder, tmp_path, start):
    weights = tmp_path / "weights.json"
    assert sojourn("fit", folder, "-o", weights, *start).returncode == 0
    assert not np.allclose(Weights.read(weights).place, Weights.read().place)
    assert Weights.read(weights).encode() == weights.read_bytes()
    run = sojourn("assign", folder / "tracks", "--places", folder / "places.csv", "--weights", weights)
    assert len(run.stdout.splitlines()) == pytest.approx(sum(map(len, simulate_town(3, 6).truth.values())), abs=8)


def test_unusable_input_is_explained(folder, tmp_path):
    run = sojourn("evaluate", tmp_path)
    assert (run.returncode, "has no tracks" in run.stderr) == (2, True)
    with pytest.raises(InputError, match="not a weights file"):
        Weights.read(folder / "places.csv")
    with pytest.raises(InputError, match="format 2"):
        Weights.decode(b'{"format": 2}')


def test_nobodys_weights_depend_on_their_own_labels_or_on_any_truth(study):
    first, *others = study.benchmark.people
    people = [replace(first, labels=first.labels[:5]), *(replace(it, truth=it.truth[:1]) for it in others)]
    changed = Study(replace(study.benchmark, people=people)).weights
    assert changed[first.user_id].encode() == study.weights[first.user_id].encode()
    assert changed[others[0].user_id].encode() != study.weights[others[0].user_id].encode()


def test_no_protocol_learns_from_a_day_that_it_scores(study):
    subject = Subject(study, study.people[0])
    splits = [*protocols.sequential(subject), *(protocols.ten_fold([subject], fold, 4) for fold in range(10))]
    assert sum(len(split.tests) for split in splits) == 2 * len(subject) - 3
    for lessons, tests in splits:
        scored = {stop.start_s for case in tests for stop in case.day().truth}
        for case in [*lessons, *tests]:
            own = {stop.start_s for stop in case.day().truth}
            assert not (scored | own) & {
                entry.start_s for entry in case.context().past.entries if entry.kind == "labelled"
            }
        assert not {case.number for case in lessons} & {case.number for case in tests}


@pytest.mark.parametrize("first_order", [False, True])
def test_the_weight_search_scores_answers_close_to_the_exact_ones(study, first_order):
    [case] = list(protocols.sequential(Subject(study, study.people[1])))[-1].tests
    choices, ratios = joint_methods.grid_choices(case, first_order), []
    for point in range(0, len(joint_methods.GRID), 37):
        programme = case.paper_day.programme(PaperWeights(*joint_methods.GRID[point]), first_order)
        ratios.append(programme.value(choices[point]) / programme.value(solve(programme).choice))
    assert max(ratios) <= 1 + 1e-9
    assert np.mean(ratios) > 0.97
