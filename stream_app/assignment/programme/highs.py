"""A linear programme that is put together in blocks, and solved by HiGHS."""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from stream_app.places.sphere import Floats, Ints

TIME_LIMIT_S = 10.0
NODE_LIMIT = 2000  # unlike the clock, this gives up at the same point on every machine


class LinearProgramme:
    """A programme that maximises a linear score over variables between 0 and 1."""

    def __init__(self) -> None:
        self._scores: list[Floats] = []
        self._binary: list[Ints] = []
        self._bounds: list[tuple[Floats, Floats]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._columns = self._rows = 0

    def variables(self, scores: Floats, binary: bool) -> Ints:
        """Add one variable for each score, and return their columns."""
        columns = np.arange(self._columns, self._columns + len(scores))
        self._columns += len(scores)
        self._scores.append(scores)
        if binary:
            self._binary.append(columns)
        return columns

    def constraints(self, count: int, lower: float, upper: float) -> Ints:
        """Add `count` empty constraints whose sums must lie between the bounds, and return their rows."""
        self._bounds.append((np.full(count, float(lower)), np.full(count, float(upper))))
        self._rows += count
        return np.arange(self._rows - count, self._rows)

    def put(self, rows: ArrayLike, columns: Ints, values: ArrayLike = 1.0) -> None:
        """Set the coefficients at these rows and columns. A single row or value applies to all the columns."""
        self._entries.append((np.full(len(columns), rows), columns, np.full(len(columns), values, float)))

    def solve_relaxation(self) -> Floats | None:
        """Solve with the binary variables relaxed, and return the optimum if it is integral, or else None."""
        highs = self._highs()
        highs.setOptionValue("presolve", "off")
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        values = np.array(highs.getSolution().col_value)
        binary = values[np.concatenate(self._binary)]
        return values if np.abs(binary - binary.round()).max() < 1e-6 else None

    def solve_integer(self, start: tuple[Ints, Floats] | None = None) -> tuple[Floats | None, bool]:
        """Branch and bound, and return the best solution found, if any, and whether it is proven optimal.

        `start` gives some columns of a feasible solution, and their values.
        """
        highs = self._highs()
        binary = np.concatenate(self._binary).astype(np.int32)
        highs.changeColsIntegrality(len(binary), binary, np.ones(len(binary), np.uint8))
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 1e-9)
        highs.setOptionValue("mip_max_nodes", NODE_LIMIT)
        if start:
            highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
            columns, values = start
            highs.setSolution(len(columns), columns.astype(np.int32), values)
        highs.run()
        if highs.getInfo().primal_solution_status != int(highspy.kSolutionStatusFeasible):
            return None, False
        return np.array(highs.getSolution().col_value), highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def _highs(self) -> highspy.Highs:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        lower, upper = (np.concatenate(part) for part in zip(*self._bounds, strict=True))
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(self._rows))
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("time_limit", TIME_LIMIT_S)
        highs.addVars(self._columns, np.zeros(self._columns), np.ones(self._columns))
        highs.changeColsCost(self._columns, np.arange(self._columns, dtype=np.int32), -np.concatenate(self._scores))
        indices = columns[order].astype(np.int32)
        highs.addRows(self._rows, lower, upper, len(order), starts.astype(np.int32), indices, values[order])
        return highs
