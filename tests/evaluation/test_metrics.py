import pytest

from stream_app.evaluation.metrics import Tally
from stream_app.training.labelled_days import VisitSpan

TRUTH = [
    VisitSpan(0, 10, "home"),
    VisitSpan(20, 30, "cafe"),
    VisitSpan(40, 50, "gym"),
    VisitSpan(60, 70, "bar"),
    VisitSpan(80, 90, "home"),
]
PREDICTED = [
    VisitSpan(0, 4, "home"),
    VisitSpan(5, 10, "home"),  # the same visit again
    VisitSpan(12, 16, "shop", 0.25),  # a wait
    VisitSpan(19, 29, "cafe", 0.85),
    VisitSpan(40, 50, "pool", 0.25, ["spa", "gym"]),
    VisitSpan(60, 70, None, 0.5, ["a", "b", "bar"]),
]


def test_scores_worked_out_by_hand():
    assert Tally.of(PREDICTED, TRUTH, {"home"}, known={"cafe"}).scores() == pytest.approx(
        {
            "paper_f1": 2 * 3 / (2 * 3 + 3 + 1),
            "f1_all": 2 * 2 / (5 + 5),
            "f1_venues": 2 * 1 / (3 + 3),
            "f1_first": 0,
            "f1_stays": 2 * 4 / (6 + 5),
            "top3": 2 / 3,
            "ece": (0.5 + 0.15) / 3,
        }
    )


def test_tallies_add_up_and_survive_json():
    parts = Tally.of(PREDICTED[:4], TRUTH[:2], {"home"}), Tally.of(PREDICTED[4:], TRUTH[2:], {"home"})
    assert (parts[0] + Tally.from_json(parts[1].as_json())).scores() == Tally.of(PREDICTED, TRUTH, {"home"}).scores()
