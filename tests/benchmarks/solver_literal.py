"""The paper's model on real days of 10 stays with 20 places each, beside its literal programme in the same HiGHS.

python -m tests.benchmarks.solver_literal BENCHMARK_DIR
"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from stream_app.assignment.candidates import StayColumns
from stream_app.assignment.history import History
from stream_app.assignment.models.interface import ModelContext
from stream_app.assignment.models.paper import PaperDay, PaperWeights, features
from stream_app.assignment.place_options import PlaceOptions
from stream_app.assignment.programme.solve import solve
from stream_app.formats.read_options import ReadOptions
from stream_app.places.index import PlaceIndex
from stream_app.tracking.tracker import Tracker
from stream_app.training.dataset import Dataset
from stream_app.training.labelled_days import labelled_days
from tests.support.programmes import literal, optimum

STAYS, PLACES, DAYS = 10, 20, 12


def programmes(dataset):
    """Each person's first ten stays after their labels, with the twenty nearest places and no others."""
    index = PlaceIndex(dataset.places)
    for person in dataset.people[:DAYS]:
        sessions = person.sessions(Tracker("paper"))
        places = {it.place_id: place for it in person.labels if (place := index.get(it.place_id))}
        places |= {it.id: it for it in person.personal}
        entries = [entry for day in labelled_days(sessions, person.labels) for entry in day.history_entries(places)]
        context = ModelContext(person.user_id, index, (), History(entries))
        stays = StayColumns([stay for day in labelled_days(sessions, person.truth) for stay in day.stays][:STAYS])
        options = PlaceOptions(index, stays.points, PLACES, 1e5, ())
        programme = PaperDay(
            stays, options, features(stays, options, context.history, len(index.categories))
        ).programme(PaperWeights())
        is_place = options.is_place
        yield replace(
            programme,
            stay=programme.stay[is_place],
            place=programme.place[is_place],
            category=programme.category[is_place],
        )


def cpu_s(work, *arguments):
    started_s = time.process_time()
    result = work(*arguments)
    return time.process_time() - started_s, result


def main(folder):
    reduced_s, literal_s = [], []
    for programme in programmes(Dataset.read(Path(folder), ReadOptions())):
        spent_s, solution = min((cpu_s(solve, replace(programme)) for _ in range(3)), key=lambda run: run[0])
        slow_s, best = cpu_s(optimum, literal(programme))
        assert solution.optimal
        assert np.isclose(programme.value(solution.choice), best, rtol=0, atol=1e-5)
        reduced_s.append(spent_s)
        literal_s.append(slow_s)
        print(
            f"literal {slow_s:6.2f} s   reduced {1000 * spent_s:6.2f} ms   {slow_s / spent_s:6,.0f} times, same optimum"
        )
    ratios = [slow / fast for slow, fast in zip(literal_s, reduced_s, strict=True)]
    print(f"median: literal {median(literal_s):.2f} s, reduced {1000 * median(reduced_s):.2f} ms")
    print(f"times faster: {sum(literal_s) / sum(reduced_s):,.0f} in all, least {min(ratios):,.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
