"""From stays to visits: a model scores, and the programme chooses."""

from stream_app.assignment.candidates import join_stays
from stream_app.assignment.models.interface import Candidate, Model, ModelContext, Prediction, prediction_of
from stream_app.assignment.programme.problem import NO_VISIT
from stream_app.assignment.programme.solve import solve
from stream_app.records.stays import Stay


def choose_visits(
    runs: list[list[Stay]], context: ModelContext, model: Model
) -> tuple[list[tuple[Candidate, Prediction]], bool]:
    """The visits, oldest first, and whether the choice is proven to be the best."""
    scored = model.scored(runs, context)
    if scored is None:
        return [], True
    solution = solve(scored.programme)
    run_of = [number for number, run in enumerate(runs) for _ in run]
    visits: list[tuple[Candidate, Prediction]] = []
    for candidate, option in zip(scored.candidates, solution.choice.tolist(), strict=True):
        if option == NO_VISIT:
            continue
        prediction = prediction_of(scored.options, scored.chance, option)
        if visits and prediction.place is not None and prediction.place == visits[-1][1].place:
            before, known = visits[-1]
            if run_of[before.last] == run_of[candidate.first] and model.merges(before.stay, candidate.stay):
                visits.pop()
                prediction = known if before.stay.length_s >= candidate.stay.length_s else prediction
                candidate = Candidate(join_stays([before.stay, candidate.stay]), before.first, candidate.last)
        visits.append((candidate, prediction))
    return visits, solution.optimal
