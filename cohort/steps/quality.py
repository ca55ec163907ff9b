"""One row of measures per recording."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cohort import schema
from cohort.parameters import Outline, Parameters, Sketch
from cohort.steps.framework.accounts import Account
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.step_run import StepRun


class Quality(Parameters):
    def sketch_result(self, outline: Outline) -> Sketch:
        return Sketch(None)


@step(cost=Cost(memory=0, seconds=0), foreseen=True)
def quality(measures: Mapping[str, Mapping[str, Any]], params: Quality) -> xr.Dataset:
    """Collect the measures that the other steps report.

    Where several steps report the same one, the last keeps its name and the others are prefixed
    with their step's name.
    """
    remaining: Counter[str] = Counter()
    for found in measures.values():
        remaining.update(found.keys())
    row = {}
    for source, found in measures.items():
        for name, measure in found.items():
            remaining[name] -= 1
            column = name
            long_name = measure["long_name"]
            if remaining[name]:
                column = f"{source}_{name}"
                long_name += f" ({source})"
            value = measure["value"]
            if value is None:
                value = np.nan
            row[column] = schema.variable((), value, measure["units"], long_name)
    return xr.Dataset(row)


@quality.account
def account(run: StepRun) -> Account:
    """Each step tells of its own measures."""
    return Account([])
