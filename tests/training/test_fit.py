"""`fit`, on a benchmark folder made from the simulated town."""

from importlib.resources import files

import numpy as np
import pytest

from stream_app.assignment.models.default.weights import Weights
from stream_app.demo.town import simulate_town
from stream_app.records.errors import InputError
from tests.support.town_dataset import sojourn, write_town_dataset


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
