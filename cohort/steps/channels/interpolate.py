"""Repair bad channels by interpolation."""

from typing import Literal

import numpy as np
import xarray as xr

from cohort import schema
from cohort.errors import DataError, listed
from cohort.methods.signal.splines import interpolation_matrix
from cohort.parameters import Outline, Parameters
from cohort.steps.channels.reference import AVERAGE, FULL_RANK_AVERAGE
from cohort.steps.channels.reference_warnings import discarded_reference
from cohort.steps.framework.definition import Cost, step
from cohort.steps.framework.needs import need_positions, with_warnings
from cohort.steps.papers import SPHERICAL_SPLINES

_LEAST_GOOD_CHANNELS = 3


class Interpolate(Parameters):
    method: Literal["spline", "eeglab"] = "spline"
    """Perrin's spherical spline as in MNE, or EEGLAB's variant of it."""
    rereference: bool = True
    """Take an average reference again afterwards, if the signal has one. Otherwise a share of
    each bad channel's noise stays in all the others."""

    def check(self, outline: Outline) -> Outline:
        need_positions(outline, "Interpolation")
        return outline

    def sentence(self) -> str:
        variant = "EEGLAB's variant of " if self.method == "eeglab" else ""
        return f"Bad channels were interpolated with {variant}spherical splines."


@step(
    gives="signal",
    keep=False,
    version=2,
    cost=Cost(memory=2.0, seconds=0.02),
    citations=(SPHERICAL_SPLINES,),
    foreseen=True,
)
def interpolate(
    signal: xr.Dataset, params: Interpolate, bad_channels: xr.Dataset | None = None
) -> xr.Dataset:
    """Replace bad EEG channels by a prediction from the good ones."""
    eeg, names = schema.of_type(signal, "eeg"), signal["channel"].values
    bad = signal["channel_fault"].values != ""
    if bad_channels is not None:
        judged = np.isin(names, bad_channels["channel"].values)
        bad[judged] = bad_channels["bad"].sel(channel=names[judged]).values
    if (spread := bad & schema.of_type(signal, "csd")).any():
        raise DataError(
            f"{listed(names[spread])} cannot be interpolated in current source density, which has "
            "mixed their noise into the other channels. Interpolate before that reference."
        )
    bad &= eeg
    good = eeg & ~bad
    if bad.any() and good.sum() < _LEAST_GOOD_CHANNELS:
        raise DataError(f"only {good.sum()} good channels are left, too few to interpolate from.")
    data, rank = schema.values_of(signal), min(schema.rank_of(signal), int(good.sum()))
    if bad.any():
        weights = np.zeros((bad.sum(), len(names)))
        weights[:, good] = interpolation_matrix(
            schema.positions_of(signal)[eeg], bad[eeg], params.method
        )
        data[bad] = weights @ data
    reference = signal.attrs.get("reference")
    if params.rereference and reference == AVERAGE:
        np.subtract(data, (eeg / eeg.sum()) @ data, out=data, where=eeg[:, None])
        rank = min(rank, int(good.sum()) - 1)
    elif params.rereference and reference == FULL_RANK_AVERAGE:
        # The channel of zeros now holds what brings the sum of the averaged channels to zero.
        absent = -1.0 * (eeg & (signal["channel_fault"].values == "")) @ signal["data"].values
        np.subtract(data, (eeg @ data + absent) / (eeg.sum() + 1), out=data, where=eeg[:, None])
    faults = schema.labels("channel", np.where(eeg, "", signal["channel_fault"]))
    interpolated = bad | np.isin(names, signal.attrs.get("interpolated", []))
    repaired = schema.with_data(signal, data, rank=rank, interpolated=list(names[interpolated]))
    repaired = repaired.assign_coords(channel_fault=faults)
    return with_warnings(repaired, discarded_reference(signal, bad))
