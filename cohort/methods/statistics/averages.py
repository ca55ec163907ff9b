"""Grand averages, gathered one subject at a time, and what can make them mislead."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class RunningMean:
    """Mean and standard error of each cell over the arrays added, skipping NaN (Welford)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.n = np.zeros(shape, dtype=np.int64)
        self._mean = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, values: NDArray[np.floating]) -> None:
        present = ~np.isnan(values)
        self.n += present
        # Deviations from the old and the new mean: a sum of raw squares would lose digits.
        change = np.where(present, values - self._mean, 0)
        self._mean += change / np.maximum(self.n, 1)
        self._squares += change * np.where(present, values - self._mean, 0)

    @property
    def mean(self) -> Floats:
        return np.where(self.n > 0, self._mean, np.nan)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self._squares / np.where(self.n > 1, self.n * (self.n - 1), np.nan))


class GrandAverage(RunningMean):
    """A running mean of arrays (condition, ...) that also gives the within-subject error."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        pairs = combinations(range(shape[0]), 2)
        self._differences = {pair: RunningMean(shape[1:]) for pair in pairs}

    def add(self, values: NDArray[np.floating]) -> None:
        super().add(values)
        for (first, second), difference in self._differences.items():
            difference.add(values[first] - values[second])

    @property
    def within_error(self) -> Floats:
        """For each condition, the mean standard error of its differences from the others."""
        errors = RunningMean(self.n.shape)
        for pair, difference in self._differences.items():
            error = np.full(self.n.shape, np.nan)
            error[list(pair)] = difference.standard_error
            errors.add(error)
        return errors.mean


def pooled_columns(recordings: pd.DataFrame, apart: Sequence[str] = ()) -> list[str]:
    """The columns whose levels end up in one mean, if there is a mean for each level of ``apart``.

    Runs repeat one measurement, so they belong together. Subjects may differ in anything but task.
    """
    means = recordings.groupby(list(dict.fromkeys(["subject", *apart])))
    pooled = [str(name) for name, count in means.nunique().max().items() if count > 1]
    if "task" in recordings and "task" not in (*pooled, *apart):
        sides = [recordings]
        if apart:
            sides = [side for _, side in recordings.groupby(list(apart))]
        if any(side["task"].nunique() > 1 for side in sides):
            pooled.append("task")
    return [name for name in pooled if name != "run"]


def times_the_usual(sizes: Floats) -> Floats:
    """Each size, such as a root mean square, over the median of the others. NaN stays NaN."""
    ratios = np.full(sizes.shape, np.nan)
    known = np.flatnonzero(~np.isnan(sizes))
    if len(known) < 2:
        return ratios
    by_size = known[np.argsort(sizes[known])]
    ordered, own = sizes[by_size], np.arange(len(known))
    # Without one value, the middle of the rest moves up by a place if that value lay below it.
    lower, upper = (len(known) - 2) // 2, (len(known) - 1) // 2
    below = ordered[lower + (own <= lower)]
    above = ordered[upper + (own <= upper)]
    # Of two middle values the nearer counts, so that one outlier does not make another.
    usual = ordered.clip(below, above)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios[by_size] = ordered / usual
    return ratios
