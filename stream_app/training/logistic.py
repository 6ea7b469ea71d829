"""Penalised maximum likelihood for yes-or-no outcomes, and for the choice of one option among several."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from stream_app.assignment.place_options import softmax_by_stay
from stream_app.places.sphere import Floats, Ints

Loss = Callable[[Floats], tuple[float, Floats]]
Bound = tuple[float | None, float | None]


def minimise_loss(loss: Loss, prior: Floats, penalty: Floats | float, scale: Floats, bounds: Sequence[Bound]) -> Floats:
    """Return the weights within `bounds` that minimise the loss plus a squared penalty for straying from `prior`.

    `loss` returns its value and gradient. `scale` is each weight's rough curvature.
    """
    unit = 1 / np.sqrt(scale + penalty)

    def penalised(scaled: Floats) -> tuple[float, Floats]:
        weights = scaled * unit
        value, gradient = loss(weights)
        pull = penalty * (weights - prior)
        return value + float(pull @ (weights - prior)) / 2, (gradient + pull) * unit

    limits = [
        tuple(None if it is None else it / size for it in bound) for bound, size in zip(bounds, unit, strict=True)
    ]
    options = {"maxiter": 500, "ftol": 1e-7, "maxcor": 30}
    weights: Floats = minimize(penalised, prior / unit, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
    return weights * unit


def fit_binary(features: Floats, outcomes: Floats, prior: Floats, bounds: Sequence[Bound]) -> Floats:
    """Fit a logistic regression of 0-or-1 outcomes on rows of features, and return its weights."""

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = features @ weights
        return float((np.logaddexp(0, odds) - outcomes * odds).sum()), (expit(odds) - outcomes) @ features

    return minimise_loss(loss, prior, 1.0, 0.1 * (features**2).sum(axis=0), bounds)


def choice_loss(scores: Floats, firsts: Ints, owner: Ints, answer: Ints) -> tuple[float, Floats]:
    """Return the negative log-likelihood of the answers, and its gradient by each option's score."""
    shares, totals = softmax_by_stay(scores, firsts, owner)
    shares[answer] -= 1
    return float(totals.sum() - scores[answer].sum()), shares
