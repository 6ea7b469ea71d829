"""The paper's protocols: ten-fold, sequential from three days, and one model for everybody."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import mean, median
from typing import Any, NamedTuple

from scipy.stats import wilcoxon

from stream_app.evaluation import baselines, joint_methods
from stream_app.evaluation.cases import Case, Method, PooledHistory, Subject
from stream_app.evaluation.metrics import Tally
from stream_app.evaluation.study import ResultTable, Study

METHODS: dict[str, Method] = {
    "NN": baselines.nearest,
    "NCI": baselines.most_popular,
    "Rank (Lian)": baselines.ranker(baselines.lian_features),
    "Rank (Shaw)": baselines.ranker(baselines.shaw_features),
    "CRF": joint_methods.paper(first_order=True),
    "Paper": joint_methods.paper(first_order=False),
    "Sojourn": joint_methods.default_model,
}
FOLDS = 10
FIRST_DAYS = 3

Results = dict[str, dict[str, Tally]]
"""By method and user."""


class Split(NamedTuple):
    """The cases that a method may learn from, and those that it is scored on."""

    training_cases: list[Case]
    """Training days, each with a history that holds neither itself nor a test day."""
    tests: list[Case]


def ten_fold(subjects: Sequence[Subject], fold: int, training_sets: int) -> Split:
    """Return one fold's split of the subjects' pooled days.

    The training cases are `training_sets` sets of one training day in eight, each left out of its own history.
    """
    training = [(it, [day for day in range(len(it)) if day * FOLDS // len(it) != fold]) for it in subjects]
    whole = PooledHistory(training)
    split = Split([], [Case(it, day, whole) for it, days in training for day in range(len(it)) if day not in days])
    for turn in range(training_sets):
        held = [(it, days[2 * turn :: 8]) for it, days in training]
        rest = PooledHistory(
            [(it, sorted({*days} - {*out})) for (it, days), (_, out) in zip(training, held, strict=True)]
        )
        split.training_cases.extend(Case(it, day, rest) for it, days in held for day in days)
    return split


def sequential(subject: Subject) -> Iterator[Split]:
    """Yield a split for each day after the first FIRST_DAYS, which learns from the days before it."""
    cases = [Case(subject, day, PooledHistory([(subject, range(day))])) for day in range(len(subject))]
    for day in range(FIRST_DAYS, len(cases)):
        yield Split(cases[1:day], [cases[day]])


def _score_splits(splits: Iterable[Split]) -> list[list[Any]]:
    """A row for each method and test day: the method, the user, the tally, Kang's stays, and the CPU time."""
    rows = []
    for training_cases, tests in splits:
        for name, method in METHODS.items():
            predict = method([case for case in training_cases if case.day().stays])
            for case in tests:
                day = case.day("default" if method is joint_methods.default_model else "paper")
                fresh = Case(case.subject, case.number, case.history)  # so that the time includes the features
                started_s = time.process_time()
                predicted = predict(fresh) if day.stays else []
                spent_ms = 1000 * (time.process_time() - started_s)
                tally = Tally.of(predicted, day.truth, {place.id for place in case.subject.person.personal})
                rows.append([name, case.subject.person.user_id, tally.as_json(), len(case.day().stays), spent_ms])
    return rows


def _results(jobs: list[list[list[Any]]]) -> Results:
    results: Results = {name: defaultdict(Tally) for name in METHODS}
    for name, user_id, tally, _, _ in (row for rows in jobs for row in rows):
        results[name][user_id] += Tally.from_json(tally)
    return results


def _p_value(ours: Sequence[float], theirs: Sequence[float]) -> float | None:
    return None if list(ours) == list(theirs) else float(wilcoxon(ours, theirs).pvalue)


def _strict(results: Results, name: str) -> list[float]:
    return [tally.f1("all") for _, tally in sorted(results[name].items())]


def _comparison(name: str, title: str, results: Results) -> ResultTable:
    rows: list[list[str | float | None]] = []
    for method, tallies in results.items():
        each = list(tallies.values()) or [Tally()]
        pooled = sum(each, Tally())
        scores = [
            pooled.paper_f1(),
            mean(it.paper_f1() for it in each),
            pooled.f1("all"),
            mean(it.f1("all") for it in each),
        ]
        tests = (_p_value(_strict(results, rival), _strict(results, method)) for rival in ("Paper", "Sojourn"))
        rows.append([method, *scores, pooled.f1("venues"), *tests])
    plotted = ["Paper F1 micro", "Strict F1 micro", "Strict F1 venues"]
    columns = ["Method", "Paper F1 micro", "Paper F1 macro", "Strict F1 micro", "Strict F1 macro", "Strict F1 venues"]
    note = "p is Wilcoxon's two-sided signed-rank test on each person's strict F1."
    return ResultTable(name, title, note, [*columns, "p against Paper", "p against Sojourn"], rows, "bars", plotted)


def _timing(jobs: list[list[list[Any]]]) -> ResultTable:
    times: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for name, _, _, stays, spent_ms in (row for rows in jobs for row in rows):
        times[5 * (stays // 5)][name].append(spent_ms)
    rows = [[f"{low}-{low + 4}", *(median(times[low][name]) for name in METHODS)] for low in sorted(times)]
    note = "Median milliseconds of CPU for a day, from stays to visits, by the number of Kang's stays in it."
    return ResultTable("solve-time", "Solve time", note, ["Stays", *METHODS], rows, "lines")


def paper_protocols(study: Study) -> Iterator[ResultTable]:
    """Run every method under the three protocols, and yield the tables of scores and solve times."""
    subjects = [Subject(study, person) for person in study.people]
    subjects = [subject for subject in subjects if len(subject)]
    folded = study.each(
        "Ten-fold", lambda it: _score_splits(ten_fold([it], fold, 4) for fold in range(FOLDS)), subjects
    )
    personal = _results(folded)
    yield _comparison("ten-fold", "Ten-fold cross-validation over each person's days", personal)
    rows = [[user_id, *(personal[name][user_id].paper_f1() for name in METHODS)] for user_id in sorted(personal["NN"])]
    yield ResultTable("people", "Ten-fold, person by person", "The paper's F1.", ["Person", *METHODS], rows, "bars")
    yield _timing(folded)
    in_order = _results(study.each("Sequential", lambda it: _score_splits(sequential(it)), subjects))
    yield _comparison(
        "sequential", f"Sequential: each day from the days before it, starting with {FIRST_DAYS}", in_order
    )
    mixed = _results(study.each("Mixed", lambda fold: _score_splits([ten_fold(subjects, fold, 1)]), range(FOLDS)))
    scores = [(name, _strict(personal, name), _strict(mixed, name)) for name in METHODS]
    note = "Strict F1, macro, ten-fold. Mixed pools everybody's training days into one history."
    table = [(name, mean(own), mean(pooled), _p_value(own, pooled)) for name, own, pooled in scores]
    yield ResultTable(
        "mixed",
        "Personal against mixed training",
        note,
        ["Method", "Personal", "Mixed", "p"],
        table,
        "bars",
        ["Personal", "Mixed"],
    )
