"""How much of the time in marked legs gets the right mode, with weights fitted on other people and other days.

    python -m tests.benchmarks.trip_modes FOLDER...

Feeds whose first trips start within six hours of each other were carried together, and stay in one fold.
"""

import sys
from pathlib import Path

import numpy as np

from stream_app.assignment.trips.modes import GROUND_MODES, ground_modes
from stream_app.training.modes import fit_mode_weights, generated_travellers, read_travellers

FOLDS = 8


def start_s(traveller):
    return traveller.stretches[0].time_s[0] if traveller.stretches else 0


def by_fold(travellers):
    folds, group, last_s = [[] for _ in range(FOLDS)], 0, 0
    for traveller in sorted(travellers, key=start_s):
        group, last_s = group + (start_s(traveller) - last_s > 6 * 3600), start_s(traveller)
        folds[group % FOLDS].append(traveller)
    return folds


def main(folders):
    datasets = [by_fold(read_travellers(Path(folder))) for folder in folders]
    generated = generated_travellers()
    seconds = np.zeros((len(datasets), len(GROUND_MODES), len(GROUND_MODES)))
    for fold in range(FOLDS):
        others = [[it for at, some in enumerate(folds) if at != fold for it in some] for folds in datasets]
        weights = fit_mode_weights([*others, generated])
        for found, folds in zip(seconds, datasets, strict=True):
            for traveller in folds[fold]:
                for stretch, true_s in zip(traveller.stretches, traveller.true_s, strict=True):
                    np.add.at(found, list(map(GROUND_MODES.index, ground_modes(stretch, weights))), true_s)
    for folder, found, folds in zip(folders, seconds, datasets, strict=True):
        marked_s = sum(it.marked_s for some in folds for it in some)
        print(f"{Path(folder).name}: {marked_s / 3600:.0f} h, {found.trace() / marked_s:.3f} right")
        print(
            f"  {1 - found.sum() / marked_s:.3f} has no fixes; of the rest {found.trace() / found.sum():.3f} is right"
        )
        for mode, right_s, true_s in zip(GROUND_MODES, found.diagonal(), found.sum(axis=0), strict=True):
            print(f"  {mode}: {right_s / true_s:.2f} of {true_s / 3600:.0f} h with fixes")


if __name__ == "__main__":
    main(sys.argv[1:])
