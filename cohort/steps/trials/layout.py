"""What results of the kinds ``epochs`` and ``erp`` hold, whichever step makes them."""

import numpy as np
import xarray as xr

from cohort.parameters import Outline, Sketch

KEPT = "kept"
CARRIED_ATTRS = ("sfreq", "reference", "highpass", "lowpass", "filters", "montage", "fiducials")


def conditions_of(epochs: xr.Dataset) -> list[str]:
    """The conditions that the recording has a cue for, kept or not, in the job's order."""
    cued = set(epochs["cue_condition"].values)
    return [name for name in epochs.attrs["conditions"] if name in cued]


def trial_counts(epochs: xr.Dataset) -> xr.Variable:
    """``n_trials`` for each of ``conditions_of``. A cohort view pads it with 0."""
    counts = [(epochs["condition"].values == name).sum() for name in conditions_of(epochs)]
    return xr.Variable(
        "condition", np.array(counts, dtype=np.int64), {"units": "1", "pad_value": 0}
    )


def erp_sketch(outline: Outline) -> Sketch:
    """Of any result of the kind ``erp``."""
    cued = tuple(name for name, count in outline.conditions.items() if count != 0)
    return Sketch(
        {"data": ("condition", "channel", "time"), "n_trials": ("condition",)},
        {"condition": cued or None, "channel": outline.channels, "time": outline.epoch_grid},
        {"conditions": tuple(outline.conditions)},
        complete=True,
    )
