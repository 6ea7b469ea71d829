"""Fits the weights that tell modes of travel apart. `python -m stream_app.training.modes FOLDER...` ships them.

Each folder holds tracks/, and a truth.csv of `user_id, start, end, kind, mode` whose TRAVEL rows are legs.
"""

import csv
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.trips.legs import route_between
from stream_app.assignment.trips.modes import GROUND_MODES, WEIGHTS_PATH, ModeWeights, mode_features
from stream_app.assignment.trips.routes import Route
from stream_app.formats.read_options import ReadOptions
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats
from stream_app.records.day_sessions import DaySession
from stream_app.records.fixes import Upload
from stream_app.records.paths import unpack_path
from stream_app.records.times import LATEST_S, epoch_seconds
from stream_app.runtimes.files.feeds import read_feeds
from stream_app.runtimes.in_memory import assign_days, current_visits, track_feed
from stream_app.tracking.tracker import Tracker
from stream_app.training.generated_journeys import MarkedLeg, generated_journey

_WORDS = "walk walking run", "bike bicycling e_bike escooter", "bus car taxi subway train light_rail"
_MODE_NUMBERS = {word: number for number, words in enumerate(_WORDS) for word in words.split()}
_HIDDEN_UNITS = 16
_PENALTY = 25.0
_GENERATED_JOURNEYS = 330


class Traveller(NamedTuple):
    """One feed's trips, with the truth about them."""

    user_id: str
    stretches: list[Route]
    """The parts of its trips that have fixes."""
    true_s: list[Floats]
    """For each stretch, as hop x GROUND_MODES: the seconds that were marked with that mode."""
    marked_s: float
    """All the time in marked legs that no visit covers, whether it has fixes or not."""


def read_travellers(folder: Path) -> Iterator[Traveller]:
    """Find the trips of each feed in a folder, and yield them with their marked legs."""
    legs: defaultdict[str, list[MarkedLeg]] = defaultdict(list)
    with (folder / "truth.csv").open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            if row["kind"] == "TRAVEL" and (mode := _MODE_NUMBERS.get(row["mode"].lower())) is not None:
                legs[row["user_id"]].append((epoch_seconds(row["start"]), epoch_seconds(row["end"]), mode))
    with read_feeds([folder / "tracks"], ReadOptions()) as feeds:
        for user_id in feeds.users:
            yield _traveller(user_id, feeds.uploads(user_id), legs[user_id])


def generated_travellers() -> list[Traveller]:
    """Return the made-up journeys that every fit includes."""
    journeys = map(generated_journey, range(_GENERATED_JOURNEYS))
    return [_traveller("generated", [Upload("generated", fixes)], legs) for fixes, legs in journeys]


def _traveller(user_id: str, uploads: Iterable[Upload], legs: list[MarkedLeg]) -> Traveller:
    def marked_s(times_s: Sequence[float] | Floats) -> Floats:
        seconds = np.zeros((len(times_s) - 1, len(GROUND_MODES)))
        for start_s, end_s, mode in legs:
            seconds[:, mode] += np.diff(np.clip(times_s, start_s, end_s))
        return seconds

    tracked = track_feed(user_id, uploads, Tracker(), LATEST_S)
    days = [it for out in tracked for it in out.messages if isinstance(it, DaySession)]
    outputs = assign_days(Assigner(PlaceIndex(), {}).open(user_id), days)
    visits = current_visits(visit for out in outputs for visit in out.visits)
    waypoints = [waypoint for day in days for waypoint in unpack_path(day.path)]
    routes = (route_between(before, after, waypoints) for before, after in pairwise([None, *visits, None]))
    stretches = [route.part(*ends) for route in routes if route for ends in route.seen_stretches()]
    edges_s = [0, *(it.timestamp() for visit in visits for it in (visit.start, visit.end)), LATEST_S]
    return Traveller(user_id, stretches, [marked_s(it.time_s) for it in stretches], marked_s(edges_s)[::2].sum())


def fit_mode_weights(datasets: Sequence[Sequence[Traveller]]) -> ModeWeights:
    """Fit the network to marked minutes. A small data set counts for more than its size, and less than a large one."""
    features = np.vstack([mode_features(it) for dataset in datasets for each in dataset for it in each.stretches])
    by_dataset = [np.vstack([it for each in dataset for it in each.true_s]) / 60 for dataset in datasets]
    largest = max(it.sum() for it in by_dataset)
    minutes = np.vstack([it * np.sqrt(largest / it.sum()) for it in by_dataset])
    features, minutes = features[minutes.any(axis=1)], minutes[minutes.any(axis=1)]
    size = (features.shape[1] + 1) * _HIDDEN_UNITS
    # The search is pulled toward 0, but must start away from it, or all units would stay alike.
    start = np.random.default_rng(0).normal(0, 0.1, size + (_HIDDEN_UNITS + 1) * len(GROUND_MODES))

    def as_weights(flat: Floats) -> ModeWeights:
        return ModeWeights(flat[:size].reshape(-1, _HIDDEN_UNITS), flat[size:].reshape(-1, len(GROUND_MODES)))

    def loss(flat: Floats) -> tuple[float, Floats]:
        weights = as_weights(flat)
        chances = weights.chances(activations := weights.activations(features))
        slope = chances * minutes.sum(axis=1, keepdims=True) - minutes
        inner = slope @ weights.output[:-1].T * (1 - activations**2)
        slopes = features.T @ inner, inner.sum(axis=0), activations.T @ slope, slope.sum(axis=0)
        value = -(minutes * np.log(chances + 1e-12)).sum() + _PENALTY / 2 * flat @ flat
        return float(value), np.concatenate([it.ravel() for it in slopes]) + _PENALTY * flat

    return as_weights(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}).x)


if __name__ == "__main__":
    real = [list(read_travellers(Path(folder))) for folder in sys.argv[1:]]
    WEIGHTS_PATH.write_bytes(fit_mode_weights([*real, generated_travellers()]).encode())
