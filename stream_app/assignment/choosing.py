"""From stays to visits: a model scores, and the programme chooses."""

from stream_app.assignment.model import Candidate, Context, Guess, Model, guess_of
from stream_app.assignment.programme.problem import NO_VISIT
from stream_app.assignment.programme.solve import solve
from stream_app.assignment.stays import joined
from stream_app.records.summary import Summary


def best_visits(
    runs: list[list[Summary]], context: Context, model: Model
) -> tuple[list[tuple[Candidate, Guess]], bool]:
    """The visits, oldest first, and whether the choice is proven to be the best."""
    scored = model.scored(runs, context)
    if scored is None:
        return [], True
    solution = solve(scored.programme)
    run_of = [number for number, run in enumerate(runs) for _ in run]
    visits: list[tuple[Candidate, Guess]] = []
    for candidate, option in zip(scored.candidates, solution.choice.tolist(), strict=True):
        if option == NO_VISIT:
            continue
        guess = guess_of(scored.options, scored.chance, option)
        if visits and guess.place is not None and guess.place == visits[-1][1].place:
            before, known = visits[-1]
            if run_of[before.last] == run_of[candidate.first] and model.merges(before.stay, candidate.stay):
                visits.pop()
                guess = known if before.stay.length_s >= candidate.stay.length_s else guess
                candidate = Candidate(joined([before.stay, candidate.stay]), before.first, candidate.last)
        visits.append((candidate, guess))
    return visits, solution.optimal
