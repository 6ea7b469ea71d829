"""`fit`, on a benchmark folder made from the simulated town."""

import json
import shutil
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from stream_app.assignment.models.default.stay_features import STAY_FEATURES
from stream_app.assignment.models.default.weights import OPTION_FEATURES, Weights
from stream_app.demo.town import simulate_town
from stream_app.places.index import PlaceIndex
from stream_app.records.errors import InputError
from stream_app.records.geo import distance_m
from stream_app.training import generated_lives
from tests.support.town_dataset import sojourn, write_town_dataset

FORMAT_1 = Path(__file__).with_name("weights-1.json")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_town_dataset(tmp_path_factory.mktemp("benchmark"))


@pytest.mark.parametrize("start", [[], ["--from-scratch"]])
def test_fitted_weights_can_be_used(folder, tmp_path, start):
    weights = tmp_path / "weights.json"
    assert sojourn("fit", folder, "-o", weights, *start).returncode == 0
    assert not np.allclose(Weights.read(weights).place, Weights.read().place)
    assert Weights.read(weights).encode() == weights.read_bytes()
    run = sojourn("assign", folder / "tracks", "--places", folder / "places.csv", "--weights", weights)
    assert len(run.stdout.splitlines()) == pytest.approx(sum(map(len, simulate_town(3, 6).truth.values())), abs=8)


def test_an_unusable_weights_file_is_explained(folder):
    with pytest.raises(InputError, match="not a weights file"):
        Weights.read(folder / "places.csv")
    with pytest.raises(InputError, match="format 3"):
        Weights.decode(b'{"format": 3}')


def test_the_shipped_weights_are_written_back_under_the_same_keys():
    assert Weights.read().encode() == (files("stream_app.assignment.models.default") / "weights.json").read_bytes()


def test_weights_of_format_1_keep_what_they_say_of_places():
    old = Weights.read(FORMAT_1)
    assert old.place[OPTION_FEATURES.index("fame")] == json.loads(FORMAT_1.read_text())["place"]["fame"]
    assert old.place[OPTION_FEATURES.index("inside")] == Weights.read().place[OPTION_FEATURES.index("inside")] > 0
    assert (old.join == Weights.read().join).all()


def test_a_file_from_before_a_feature_was_added_loads_with_that_weight_at_0():
    stored = json.loads(Weights.read().encode())
    del stored["place"]["pin_behind"], stored["join"]["other_labelled"]
    old, shipped = Weights.decode(json.dumps(stored).encode()), Weights.read()
    assert old.place[old.place != shipped.place].tolist() == old.join[old.join != shipped.join].tolist() == [0]


def test_several_folders_and_partial_labels_are_fitted_together(folder, tmp_path):
    other = tmp_path / "other"
    shutil.copytree(folder, other)
    (other / "labels.csv").write_text("\n".join((folder / "labels.csv").read_text().splitlines()[::2]))
    fitted = {}
    for name, arguments in {"partial": ["--partial", other], "complete": [other]}.items():
        assert sojourn("fit", folder, *arguments, "-o", tmp_path / name).returncode == 0
        fitted[name] = Weights.read(tmp_path / name).stay[STAY_FEATURES.index("over_30_minutes")]
    assert fitted["partial"] > fitted["complete"], "only complete labels call the unlabelled hours no visit"


def test_generated_lives_have_labels_in_order_that_their_fixes_bear_out(monkeypatch):
    monkeypatch.setattr(generated_lives, "LIVES", 12)
    dataset, near = generated_lives.generated_lives(), []
    index = PlaceIndex(dataset.places)
    for person in dataset.people:
        assert all(one.end <= other.start for one, other in pairwise(person.labels))
        for label, place in ((it, index.get(it.place_id or "")) for it in person.labels):
            during = [it for it in person.uploads[0].fixes if label.start.timestamp() < it[0] < label.end.timestamp()]
            if place and during:
                near.append(distance_m(place.lat, place.lon, *during[len(during) // 2][1:3]) < 700)
    assert len(near) > 50 and np.mean(near) > 0.97
