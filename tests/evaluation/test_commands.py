"""`evaluate`, on a benchmark folder made from the simulated town."""

import json
from dataclasses import replace

import numpy as np
import pytest

from stream_app.assignment.models.paper import PaperWeights
from stream_app.assignment.programme.solve import solve
from stream_app.evaluation import joint_methods, protocols
from stream_app.evaluation.cases import Subject
from stream_app.evaluation.study import Study
from stream_app.formats.read_options import ReadOptions
from stream_app.training.dataset import Dataset
from tests.support.town_dataset import sojourn, write, write_town_dataset
from tests.support.walks import HOUR, Walk


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_town_dataset(tmp_path_factory.mktemp("benchmark"))


@pytest.fixture(scope="module")
def study(folder):
    return Study(Dataset.read(folder, ReadOptions()))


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


def test_an_unusable_folder_is_explained(tmp_path):
    run = sojourn("evaluate", tmp_path)
    assert (run.returncode, "has no tracks" in run.stderr) == (2, True)


def test_nobodys_weights_depend_on_their_own_labels_or_on_any_truth(study):
    first, *others = study.dataset.people
    people = [replace(first, labels=first.labels[:5]), *(replace(it, truth=it.truth[:1]) for it in others)]
    changed = Study(replace(study.dataset, people=people)).weights
    assert changed[first.user_id].encode() == study.weights[first.user_id].encode()
    assert changed[others[0].user_id].encode() != study.weights[others[0].user_id].encode()


def test_no_protocol_learns_from_a_day_that_it_scores(study):
    subject = Subject(study, study.people[0])
    splits = [*protocols.sequential(subject), *(protocols.ten_fold([subject], fold, 4) for fold in range(10))]
    assert sum(len(split.tests) for split in splits) == 2 * len(subject) - 3
    for training_cases, tests in splits:
        scored = {visit.start_s for case in tests for visit in case.day().truth}
        for case in [*training_cases, *tests]:
            own = {visit.start_s for visit in case.day().truth}
            assert not (scored | own) & {
                entry.start_s for entry in case.context().history.entries if entry.kind == "labelled"
            }
        assert not {case.number for case in training_cases} & {case.number for case in tests}


@pytest.mark.parametrize("first_order", [False, True])
def test_the_weight_search_scores_answers_close_to_the_exact_ones(study, first_order):
    [case] = list(protocols.sequential(Subject(study, study.people[1])))[-1].tests
    choices, ratios = joint_methods.grid_choices(case, first_order), []
    for point in range(0, len(joint_methods.GRID), 37):
        programme = case.paper_day.programme(PaperWeights(*joint_methods.GRID[point]), first_order)
        ratios.append(programme.value(choices[point]) / programme.value(solve(programme).choice))
    assert max(ratios) <= 1 + 1e-9
    assert np.mean(ratios) > 0.97


def test_the_real_experiment_scores_buildings_journeys_and_diaries(folder, tmp_path):
    walk, start_s = Walk().go(900, 0).stay(HOUR).go(2500, 0), Walk().now_s
    arrived_s, left_s = start_s + 640, start_s + 640 + HOUR
    for name in ("journeys/tracks", "diaries"):
        (tmp_path / name).mkdir(parents=True)
    write(tmp_path / "journeys/tracks/ana.csv", "time lat lon accuracy", walk.fixes)
    legs = [("ana", start_s, arrived_s, "TRAVEL"), ("ana", arrived_s, left_s, "DWELL")]
    mislabelled = [("ana", start_s, walk.now_s, "TRAVEL"), ("ana", left_s + 200, walk.now_s, "DWELL")]
    write(tmp_path / "journeys/truth.csv", "user_id start end kind", legs + mislabelled)
    marked = [("ana", *fix[:3], str(arrived_s <= fix[0] < left_s).upper()) for fix in walk.fixes]
    write(tmp_path / "diaries/ana.csv", "user_id timestamp latitude longitude stop", marked)

    others = "--partial", folder, "--journeys", tmp_path / "journeys", "--diaries", tmp_path / "diaries"
    run = sojourn("evaluate", folder, *others, "--only", "real", "-o", tmp_path / "out")

    assert run.returncode == 0, run.stderr
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert [row["Score"] for row in results["journeys"]] == [50, 0.5, 0.5]
    assert [row["Score"] for row in results["diaries"]] == pytest.approx([1, 1, 0], abs=0.05)
    assert results["buildings"][1]["f1_away"] > 0.8
