"""Sojourn as users run it: both steps, the labels as input, and the visits after the labels scored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from math import inf

from stream_app.assignment.assigner import Assigner
from stream_app.assignment.models.default.model import DefaultModel
from stream_app.assignment.models.default.priors import PRIOR_FEATURES
from stream_app.assignment.models.default.weights import Weights
from stream_app.assignment.models.interface import Model
from stream_app.assignment.models.paper import PaperModel
from stream_app.evaluation.metrics import Tally
from stream_app.evaluation.model_variants import (
    EachStayAlone,
    JoinsWithoutPlaces,
    WithGroupPairs,
    WithoutPairs,
    WithPaperTerms,
    group_affinity,
)
from stream_app.evaluation.study import ResultTable, Study
from stream_app.places.index import PlaceIndex
from stream_app.runtimes.in_memory import assign_days, current_visits
from stream_app.training import augmentation
from stream_app.training.labelled_days import Person, VisitSpan

SCORES = ("f1_venues", "f1_all", "f1_first", "f1_stays", "top3", "ece", "paper_f1")
# What each ablation takes away. The rest is fitted again without it.
ABLATIONS = {
    "popularity": ("popularity", "fame", "labelled_popularity"),
    "category priors": (*PRIOR_FEATURES, "groups"),
    "where the user stood before": ("labelled_centre", "labelled_closest", "labelled_alike"),
}
JOINT_SOLVE_PARTS: dict[str, Callable[[Weights], Model]] = {
    "each stay on its own": EachStayAlone,
    "joins that ignore places": JoinsWithoutPlaces,
    "no overlapping candidates": partial(DefaultModel, sure=0),
    "no term for one spot": WithoutPairs,
}


@dataclass(frozen=True)
class Scenario:
    """The conditions of one run: the labels given, the phone, the map, the model and the detector."""

    labelled_days: float = inf
    """How many of the latest labelled days the model is given."""
    declares: bool = True
    phone: augmentation.PhoneChange | None = None
    map: augmentation.MapChange | None = None
    model: Callable[[Person], Model] | None = None
    detector: str = "default"


def scores(study: Study, scenario: Scenario, weights: Mapping[str, Weights] | None = None) -> dict[str, float]:
    """Assign everybody's visits under a scenario, and return the pooled scores of the days after the labels."""
    weights = weights or study.weights
    index = PlaceIndex(scenario.map(study.dataset.places)) if scenario.map else study.index
    by_user = study.sessions[scenario.detector]

    def tally(person: Person) -> object:
        user_id, labels = person.user_id, person.labels
        if scenario.labelled_days < inf:
            labels = [it for it in labels if it.start >= labels[-1].end - timedelta(days=scenario.labelled_days)]
        sessions = (
            augmentation.with_phone(person, scenario.phone).sessions(study.tracker())
            if scenario.phone
            else by_user[user_id]
        )
        model = scenario.model(person) if scenario.model else DefaultModel(weights[user_id])
        assigner = Assigner(index, {user_id: person.personal if scenario.declares else ()}, model)
        outputs = assign_days(assigner.open(user_id), sessions, labels, not study.dataset.is_partial)
        predicted = map(VisitSpan.of_visit, current_visits(visit for output in outputs for visit in output.visits))
        truth = [VisitSpan.of_label(label) for label in person.truth]
        scored = [visit for visit in predicted if (visit.start_s + visit.end_s) / 2 >= truth[0].start_s]
        known = {label.place_id for label in person.labels if label.place_id}
        return Tally.of(scored, truth, {place.id for place in person.personal}, known).as_json()

    return sum(map(Tally.from_json, study.each("Assigning", tally, study.people)), Tally()).scores()


def _rows(study: Study, scenarios: Mapping[str, Scenario], names: Sequence[str] = SCORES) -> list[list[str | float]]:
    results = {name: scores(study, scenario) for name, scenario in scenarios.items()}
    return [[name, *(result[score] for score in names)] for name, result in results.items()]


def headline(study: Study) -> Iterator[ResultTable]:
    """Yield the table of scores with and without labels, with the paper's model, and with worse phones and maps."""
    scenarios = {
        "With labels": Scenario(),
        "Without labels": Scenario(0),
        "Neither labels nor personal places": Scenario(0, declares=False),
        "With labels, --model paper": Scenario(model=lambda _: PaperModel(), detector="paper"),
        "With labels, a fix every 2 to 5 minutes": Scenario(phone=augmentation.sparse),
        "With labels, more noise and no accuracy": Scenario(phone=augmentation.noisy),
        "With labels, no popularity": Scenario(map=augmentation.without_popularity),
        "With labels, no categories": Scenario(map=augmentation.without_categories),
    }
    note = "Each person is scored with weights fitted on other people's labels."
    plotted = ("f1_venues", "f1_all")
    yield ResultTable(
        "held-out", "The days after the labels", note, ["Input", *SCORES], _rows(study, scenarios), "bars", plotted
    )


def learning_curve(study: Study) -> Iterator[ResultTable]:
    """Yield the table of scores by the number of days labelled."""
    spans = (person.labels[-1].end - person.labels[0].start for person in study.people if person.labels)
    longest = max(spans, default=timedelta()).days + 1
    scenarios = {str(days): Scenario(days) for days in (0, 1, 2, 3, 5, 7, 10, 14, 21, 28) if days <= longest}
    names = ("f1_venues", "f1_all", "top3")
    note = "The labelled days are the last ones before those scored."
    yield ResultTable(
        "days-labelled", "F1 against days labelled", note, ["Days", *names], _rows(study, scenarios, names), "lines"
    )


def _with_own_weights(model: Callable[[Weights], Model], weights: Mapping[str, Weights], person: Person) -> Model:
    return model(weights[person.user_id])


def ablation(study: Study) -> Iterator[ResultTable]:
    """Yield the table of scores with each group of features taken away, and with each extra term added."""

    def row(
        name: str, weights: Mapping[str, Weights], model: Callable[[Person], Model] | None = None
    ) -> list[str | float]:
        labelled, unlabelled = (scores(study, Scenario(days, model=model), weights) for days in (inf, 0))
        return [name, labelled["f1_venues"], labelled["f1_stays"], unlabelled["f1_venues"]]

    weights = study.weights

    def group_pairs(person: Person) -> Model:
        others = [other for other in study.people if other is not person]
        return WithGroupPairs(weights[person.user_id], pair=0.3 * group_affinity(others, study.index))

    additions: dict[str, Callable[[Person], Model]] = {
        **{name: partial(_with_own_weights, model, weights) for name, model in JOINT_SOLVE_PARTS.items()},
        "with the paper's pair terms": lambda it: WithPaperTerms(weights[it.user_id], pair_weight=1),
        "with the paper's length term": lambda it: WithPaperTerms(weights[it.user_id], length_weight=3),
        "with pairs of category groups": group_pairs,
    }
    rows = [row("the whole model", weights)]
    rows += [row(f"without {name}", study.refitted(without)) for name, without in ABLATIONS.items()]
    rows += [row(name, weights, model) for name, model in additions.items()]
    columns = ["Model", "f1_venues", "f1_stays", "f1_venues without labels"]
    note = "Where features are taken away, the others are fitted again."
    plotted = ["f1_venues", "f1_venues without labels"]
    yield ResultTable("ablation", "Ablation of the default model", note, columns, rows, "bars", plotted)
