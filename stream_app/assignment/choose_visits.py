"""From stays to visits: a model scores, and the programme chooses."""

from stream_app.assignment.candidates import join_stays
from stream_app.assignment.models.interface import Candidate, Model, ModelContext, Prediction, prediction_of
from stream_app.assignment.programme.problem import NO_VISIT
from stream_app.assignment.programme.solve import solve
from stream_app.records.stays import Stay


def choose_visits(
    runs: list[list[Stay]], context: ModelContext, model: Model
) -> tuple[list[tuple[Candidate, Prediction]], bool]:
    """Return the best visits for runs of stays, oldest first, and whether the choice is proven optimal.

    A run is consecutive stays with no verdict or earlier visit between them. Stays are joined only within a run.
    """
    scored = model.score_day(runs, context)
    if scored is None:
        return [], True
    solution = solve(scored.programme)
    visits: list[tuple[Candidate, Prediction]] = []
    for candidate, option in sorted(zip(scored.candidates, solution.choice.tolist(), strict=True)):
        if option == NO_VISIT:
            continue
        prediction = prediction_of(scored.options, scored.chance, option)
        if visits and prediction.place is not None:
            before, before_prediction = visits[-1]
            same_run = before.run == candidate.run
            if prediction.place == before_prediction.place and same_run and model.merges(before.stay, candidate.stay):
                visits.pop()
                prediction = before_prediction if before.stay.length_s >= candidate.stay.length_s else prediction
                candidate = Candidate(join_stays([before.stay, candidate.stay]), before.run)
        visits.append((candidate, prediction))
    return visits, solution.optimal
