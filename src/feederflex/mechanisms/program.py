"""Linear and mixed-integer programs, built a family of variables or constraints at a time."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from feederflex.model.arrays import Floats, Ints


class Program:
    """Minimises a linear cost with HiGHS."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._terms: list[Floats] = []
        self._width = self._height = 0
        self._highs: Any = None

    def variables(
        self,
        count: int,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        low: ArrayLike = 0.0,
        *,
        binary: bool = False,
    ) -> Ints:
        self._columns.append(_block(count, cost, low, 1 if binary else high, binary))
        self._width += count
        return np.arange(self._width - count, self._width)

    def constraints(self, count: int, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Ints:
        self._rows.append(_block(count, low, high))
        self._height += count
        return np.arange(self._height - count, self._height)

    def add(self, rows: Ints, columns: Ints, weights: ArrayLike = 1.0) -> None:
        """Put a weighted variable into each of some constraints; no pair may come twice."""
        self._terms.append(_block(len(rows), rows, columns, weights))

    def load(self) -> None:
        """Hand the program to the solver."""
        cost, low, high, binary = np.hstack(self._columns)
        rows, columns, weights = np.hstack(self._terms)
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], np.arange(self._width))
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 1e-7)
        # This heuristic takes longer than a small program's whole solve.
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        highs.passModel(
            *(self._width, self._height, len(weights)),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(cost, low, high, *np.hstack(self._rows)),
            *(
                starts.astype(np.int32),
                rows[order].astype(np.int32),
                weights[order],
                binary.astype(np.int32),
            ),
        )

    def solve(self) -> tuple[Floats, float]:
        """Return the variables' values and the cost."""
        self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS found no plan: {self._highs.modelStatusToString(status)}")
        return np.array(self._highs.getSolution().col_value), self._highs.getObjectiveValue()


def _block(count: int, *rows: ArrayLike) -> Floats:
    block = np.empty((len(rows), count))
    for number, row in enumerate(rows):
        block[number] = row
    return block
