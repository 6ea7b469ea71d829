"""Fits the default model's weights to training examples."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from stream_app.assignment.models.default.joins import JOIN_FEATURES, place_agreements
from stream_app.assignment.models.default.place_features import CONTEXT_FEATURES
from stream_app.assignment.models.default.priors import Priors
from stream_app.assignment.models.default.stay_features import FIT_RANGE, STAY_FEATURES
from stream_app.assignment.models.default.weights import OPTION_FEATURES, Weights
from stream_app.assignment.place_options import softmax_by_stay
from stream_app.places.groups import GROUPS, NOWHERE, OWN, UNKNOWN
from stream_app.places.index import PlaceIndex
from stream_app.places.sphere import Floats
from stream_app.records.errors import InputError
from stream_app.training.dataset import Dataset
from stream_app.training.examples import NEITHER, NO_VISIT, DayExample, Examples, JoinExample
from stream_app.training.logistic import Bound, choice_loss, fit_binary, minimise_loss
from stream_app.training.priors import habit_priors, length_priors

# Limits that hold for real phones and real maps, whatever one set of labels suggests. A benchmark that lists only
# places that somebody visited would otherwise teach that an unpopular place is a likely one. Simulated stays scatter
# so widely that they would let a home swallow the place next door.
_NEVER_NEGATIVE = {*OPTION_FEATURES, "fit", "labelled_here", "stayed_here", "one_building", "one_site"}
_AT_LEAST = dict.fromkeys(_NEVER_NEGATIVE - {"labelled", "outlined", "size", "labelled_size", "site"}, 0.0) | {
    "personal_off": 0.8
}
_NEVER_POSITIVE = "apart", "apart_by_noise", "gap", "excursion", "other_place", "vague", "rejected_here", "paused_here"
# Waits can be under a roof and visits in the open, though not in a simulation.
_AT_MOST = dict.fromkeys(_NEVER_POSITIVE, 0.0) | {"indoors": 6, "moved": -1.5}
GROUP_PENALTY = 80.0  # each day counts once for every augmentation, so this is lighter than it looks


def starting_weights(datasets: Sequence[Dataset], from_scratch: bool) -> Weights:
    """Return the weights to start from: the shipped ones or zeros, with hours and habits from the first check-ins."""
    weights = Weights.zero() if from_scratch else Weights.read()
    if (dataset := next((it for it in datasets if it.checkins), None)) is None:
        return weights
    return replace(
        weights, priors=Priors(weights.priors.lengths, *habit_priors(dataset.checkins, PlaceIndex(dataset.places)))
    )


def fit_weights(examples: Examples, prior: Weights, without: Collection[str] = ()) -> Weights:
    """Fit all the weights. Raises InputError if no label matches a stay.

    Weights start from `prior`, and stay near it where the examples say little. Features in `without` are held at 0.
    """
    if not any((day.answer != NO_VISIT).any() for day in examples.days):
        raise InputError("no label matches a stay in the tracks: check the user ids and the time zones of both")
    weights = _place_weights(examples.days, _with_lengths(prior, examples.days), without)
    stays = np.concatenate([_with_fit(day, weights)[day.is_known] for day in examples.days])
    visited = np.concatenate([(day.answer != NO_VISIT)[day.is_known] for day in examples.days]).astype(float)
    return replace(
        weights,
        join=_join_weights(examples.joins, weights, without),
        stay=fit_binary(stays, visited, weights.stay, _bounds(STAY_FEATURES, without)),
        silence=_silence_weights(examples.silences, weights.silence),
    )


def _join_weights(days: Sequence[JoinExample], weights: Weights, without: Collection[str]) -> Floats:
    rows, outcomes = [], []
    for day in days:
        scores = weights.position_scores(day.place_features)
        agreements = place_agreements(day.options, day.place_features, scores, day.uncharted)
        for features, is_same in zip(day.day.join_features(agreements), day.same_visit, strict=True):
            if features and is_same is not None:
                rows.append(features)
                outcomes.append(is_same)
    joins = np.array(rows, float).reshape(-1, len(JOIN_FEATURES))
    return fit_binary(joins, np.array(outcomes, float), weights.join, _bounds(JOIN_FEATURES, without))


def _silence_weights(silences: Sequence[tuple[list[float], int]], prior: Floats) -> Floats:
    if not silences:
        return prior
    features, owners = np.array([it for it, _ in silences], float), np.array([owner for _, owner in silences])
    firsts, silence = 3 * np.arange(len(owners)), np.repeat(np.arange(len(owners)), 3)

    def loss(weights: Floats) -> tuple[float, Floats]:
        scores = np.column_stack([features @ weights.reshape(prior.shape).T, np.zeros(len(owners))])
        value, slope = choice_loss(scores.ravel(), firsts, silence, firsts + owners)
        return value, (slope.reshape(-1, 3)[:, :NEITHER].T @ features).ravel()

    scale = np.tile(0.1 * (features**2).sum(axis=0), len(prior))
    return minimise_loss(loss, prior.ravel(), 1.0, scale, [(None, None)] * prior.size).reshape(prior.shape)


def _with_lengths(weights: Weights, days: Sequence[DayExample]) -> Weights:
    """Length priors are counted once. Weights that already have some keep them."""
    lengths = np.concatenate([day.place_features.length[day.answer != NO_VISIT] for day in days])
    groups = np.concatenate([day.place_features.group[day.answer[day.answer != NO_VISIT]] for day in days])
    return replace(
        weights, priors=replace(weights.priors, lengths=weights.priors.lengths or length_priors(lengths, groups))
    )


def _bounds(names: Sequence[str], without: Collection[str]) -> list[Bound]:
    return [(0, 0) if name in without else (_AT_LEAST.get(name), _AT_MOST.get(name)) for name in names]


def _weighs(group: int, name: str, without: Collection[str]) -> bool:
    if group == UNKNOWN:  # it is the yardstick for the others, also in a file where only some places have a category
        return False
    if f"group {name}" in without or ("groups" in without and group > OWN):
        return False
    # Whether the map lacks the place depends on the map, and on whether this could be an unknown home or workplace.
    return name == "bias" or (name in ("long_without_home_or_work", "crowding")) == (group == NOWHERE)


def _place_weights(days: Sequence[DayExample], prior: Weights, without: Collection[str]) -> Weights:
    visited = np.concatenate([day.answer != NO_VISIT for day in days])
    sizes = np.concatenate([np.bincount(day.place_features.stay) for day in days])
    rows = np.repeat(visited, sizes)
    columns = [np.hstack([day.place_features.place, prior.priors.features(day.place_features)]) for day in days]
    features = np.asfortranarray(np.concatenate(columns)[rows])
    context = np.concatenate([day.place_features.context for day in days])[visited]
    owner = np.repeat(np.arange(len(context)), sizes[visited])
    cell = owner * len(GROUPS) + np.concatenate([day.place_features.group for day in days])[rows]
    firsts = np.cumsum(sizes[visited]) - sizes[visited]
    answer = firsts + np.concatenate([day.answer - day.firsts for day in days])[visited]
    count = len(OPTION_FEATURES)

    def by_cell(values: Floats) -> Floats:
        return np.bincount(cell, values, len(context) * len(GROUPS)).reshape(len(context), -1).astype(float)

    def loss(weights: Floats) -> tuple[float, Floats]:
        by_group = context @ weights[count:].reshape(len(GROUPS), -1).T
        value, slope = choice_loss(features @ weights[:count] + by_group.ravel()[cell], firsts, owner, answer)
        return value, np.concatenate([slope @ features, (by_cell(slope).T @ context).ravel()])

    chosen = np.zeros(len(features))
    chosen[answer] = 0.3
    scale = np.concatenate([chosen @ features**2, (by_cell(chosen).T @ context**2).ravel()])
    penalty = np.full(prior.group.shape, GROUP_PENALTY)
    penalty[: OWN + 1] /= 40  # these are not one venue category among many, and may be far from the average
    group_bounds = [
        (None, None) if _weighs(group, name, without) else (0, 0)
        for group in range(len(GROUPS))
        for name in CONTEXT_FEATURES
    ]
    start = np.concatenate([prior.place, prior.group.ravel()])
    bounds = [*_bounds(OPTION_FEATURES, without), *group_bounds]
    weights = minimise_loss(loss, start, np.concatenate([np.ones(count), penalty.ravel()]), scale, bounds)
    return replace(prior, place=weights[:count], group=weights[count:].reshape(len(GROUPS), -1))


def _with_fit(day: DayExample, weights: Weights) -> Floats:
    scores = weights.place_scores(day.place_features)
    _, totals = softmax_by_stay(scores, day.firsts, day.place_features.stay)
    features = day.stay.copy()
    features[:, STAY_FEATURES.index("fit")] = np.clip(totals - scores[day.firsts], *FIT_RANGE)
    return features
