"""What all experiments share: the people, their stays, and weights that were fitted without them."""

from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import orjson

from stream_app.assignment.models.default.weights import Weights
from stream_app.places.index import PlaceIndex
from stream_app.records.day_sessions import DaySession
from stream_app.records.errors import InputError
from stream_app.runtimes.files.jobs import Jobs, OnProgress, no_progress
from stream_app.tracking.tracker import Tracker
from stream_app.training.dataset import Dataset
from stream_app.training.examples import Examples, examples_by_person
from stream_app.training.fit import fit_weights, starting_weights
from stream_app.training.labelled_days import Person

FOLDS = 4
T = TypeVar("T")


class ResultTable(NamedTuple):
    """One table of an experiment's results, and how to plot it."""

    name: str
    title: str
    note: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    """The first cell of each row names it."""
    plot: Literal["bars", "lines", ""] = ""
    plotted: Sequence[str] = ()
    """The columns to plot, if not all."""


@dataclass
class Study:
    """A dataset, with what the experiments derive from it, each computed once."""

    dataset: Dataset
    progress: OnProgress = no_progress
    others: Sequence[Dataset] = ()
    """More data for the same weights to be fitted on."""

    @cached_property
    def people(self) -> list[Person]:
        """The people to score. Anyone with no truth has the later half of their labels held out as that."""
        people = []
        for person in self.dataset.people:
            half = len(person.labels) // 2
            people.append(
                person if person.truth else replace(person, labels=person.labels[:half], truth=person.labels[half:])
            )
        if len(people) < 2:
            raise InputError("an evaluation needs at least two people, since weights are fitted on other people")
        return people

    @cached_property
    def index(self) -> PlaceIndex:
        """The index of the dataset's places."""
        return PlaceIndex(self.dataset.places)

    def tracker(self, detector: str = "default") -> Tracker:
        """Return a tracker with the named detector, which sends no live events."""
        return Tracker(detector, self.dataset.timezone)

    @cached_property
    def sessions(self) -> dict[str, dict[str, list[DaySession]]]:
        """The closed days, by detector and then by user."""
        return {
            detector: {person.user_id: person.sessions(self.tracker(detector)) for person in self.people}
            for detector in ("default", "paper")
        }

    @cached_property
    def weights(self) -> dict[str, Weights]:
        """For each user: weights with all features, fitted on other people."""
        return self._by_user(self._fold_weights)

    def weights_for(self, number: int) -> Weights:
        """Return weights that were not fitted on the person at this position in any of the datasets."""
        return self._fold_weights[number % len(self._fold_weights)]

    def refitted(self, without: Collection[str] = ()) -> dict[str, Weights]:
        """Return weights for each user, fitted from scratch on the other folds' people, `without` some features."""
        return self._by_user(self._fit_folds(without))

    def each(self, stage: str, work: Callable[[T], object], items: Sequence[T]) -> list[Any]:
        """Run `work` on each item, on all cores, and return the results, which pass through JSON.

        `stage` names the work in the progress bar.
        """
        jobs = Jobs(
            stage, lambda job, _: orjson.dumps(work(items[job]), option=orjson.OPT_SERIALIZE_NUMPY), [1] * len(items)
        )
        with closing(jobs):
            return [orjson.loads(result) for result in jobs.results(self.progress)]

    def _by_user(self, by_fold: list[Weights]) -> dict[str, Weights]:
        return {person.user_id: by_fold[at % len(by_fold)] for at, person in enumerate(self.people)}

    @cached_property
    def _fold_weights(self) -> list[Weights]:
        return self._fit_folds(())

    def _fit_folds(self, without: Collection[str]) -> list[Weights]:
        examples, start, folds = self._examples, self._start, min(FOLDS, len(self.people))

        def fit(fold: int) -> str:
            others = (part for by_person in examples for at, part in enumerate(by_person) if at % folds != fold)
            return fit_weights(Examples.pooled(others), start, without).encode().decode()

        return [Weights.decode(text.encode()) for text in self.each("Fitting", fit, range(folds))]

    @cached_property
    def _examples(self) -> list[list[Examples]]:
        datasets = replace(self.dataset, people=self.people), *self.others
        return [[examples for _, examples in examples_by_person(dataset)] for dataset in datasets]

    @cached_property
    def _start(self) -> Weights:
        return starting_weights([self.dataset, *self.others], from_scratch=True)
