"""Average the trials of each condition."""

import numpy as np
import xarray as xr

from cohort import schema
from cohort.parameters import Outline, Parameters, Sketch
from cohort.steps.framework.definition import Cost, step
from cohort.steps.trials.layout import conditions_of, erp_sketch, trial_counts


class Erp(Parameters):
    def sketch_result(self, outline: Outline) -> Sketch:
        return erp_sketch(outline)

    def sentence(self) -> str:
        return "Epochs were averaged within each recording and condition."


@step(cost=Cost(memory=1.5, seconds=0.02), foreseen=True)
def erp(epochs: xr.Dataset, params: Erp) -> xr.Dataset:
    """Average the epochs of each condition. One with no trial left is NaN."""
    names, values = conditions_of(epochs), epochs["data"].values
    data = np.full((len(names), *values.shape[1:]), np.nan)
    for average, name in zip(data, names, strict=True):
        chosen = epochs["condition"].values == name
        if chosen.any():
            average[:] = values.mean(axis=0, dtype=float, where=chosen[:, None, None])
    units = epochs["data"].attrs["units"]
    return xr.Dataset(
        {
            "data": schema.variable(("condition", "channel", "time"), data, units),
            "n_trials": trial_counts(epochs),
        },
        coords={
            "condition": schema.labels("condition", names),
            **schema.channel_coords(epochs),
            **{k: v.variable for k, v in epochs.coords.items() if k == "channel_unit"},
            "time": epochs["time"].variable,
        },
        attrs=epochs.attrs,
    )
