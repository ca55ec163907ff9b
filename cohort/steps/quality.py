"""One row of measures per recording."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cohort import schema
from cohort.parameters import Outline, Parameters, Sketch
from cohort.steps.framework.definition import Cost, step


class Quality(Parameters):
    def sketch_result(self, outline: Outline) -> Sketch:
        return Sketch(None)


@step(cost=Cost(memory=0, seconds=0), foreseen=True)
def quality(measures: Mapping[str, Mapping[str, Any]], params: Quality) -> xr.Dataset:
    """Collect the measures that the other steps report.

    Where several steps report the same one, the last keeps its name and the others are prefixed
    with their step's name.
    """
    remaining = Counter(name for found in measures.values() for name in found)
    row = {}
    for source, found in measures.items():
        for name, measure in found.items():
            remaining[name] -= 1
            value = np.nan if measure["value"] is None else measure["value"]
            long_name = measure["long_name"] + (f" ({source})" if remaining[name] else "")
            column = f"{source}_{name}" if remaining[name] else name
            row[column] = schema.variable((), value, measure["units"], long_name)
    return xr.Dataset(row)
