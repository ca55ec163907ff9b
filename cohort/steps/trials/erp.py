"""Average the trials of each condition."""

import numpy as np
import xarray as xr

from cohort import schema
from cohort.parameters import Outline, Parameters, Sketch
from cohort.steps.analysis.average_figures import attach_averages
from cohort.steps.framework.accounts import Account, Floats
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.step_run import StepRun
from cohort.steps.trials.layout import conditions_of, erp_sketch, trial_counts
from cohort.steps.trials.trial_figures import attach_counts
from cohort.steps.trials.trial_sentences import empty_conditions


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
    variables = {
        "data": schema.variable(
            ("condition", "channel", "time"), data, units, "event-related potential"
        ),
        "n_trials": trial_counts(epochs),
    }
    coords = {"condition": schema.labels("condition", names), **schema.channel_coords(epochs)}
    if "channel_unit" in epochs.coords:
        coords["channel_unit"] = epochs["channel_unit"].variable
    coords["time"] = epochs["time"].variable
    return xr.Dataset(variables, coords, epochs.attrs)


@erp.account
def account(run: StepRun) -> Account:
    findings = run.on_average(_epochs_held(run)) + empty_conditions(run)
    return Account(run.sentences(), findings)


def _epochs_held(run: StepRun) -> dict[str, Floats]:
    """A clause for each condition, with its numbers of trials (variant, recording)."""
    by_variant = [run.trials(variant) for variant in run.variants]
    clauses = {}
    for condition in by_variant[0]:
        rows = []
        for trials in by_variant:
            rows.append([trials[condition].get(name, np.nan) for name in run.job.recordings])
        clauses[f"the ERP of {condition} held {{}} epochs"] = np.array(rows)
    return clauses


attach_counts(erp)
attach_averages(erp, "ERPs")
