"""Runs each component classifier on a signal and its decomposition."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.methods.components.adjust import adjust
from cohort.methods.components.iclabel import iclabel
from cohort.methods.signal.windows import window_starts
from cohort.steps.components.activations import activations_of
from cohort.steps.components.ica_samples import segment_samples

_ADJUST_SECONDS = 5.0


def _on_scalp(ica: xr.Dataset) -> xr.Dataset:
    """EOG and other channels may join an ICA, but without a position they are no part of a map."""
    placed = np.isfinite(schema.positions_of(ica)).all(axis=1)
    return ica.isel(channel=placed | schema.of_type(ica, "eeg"))


def iclabel_probability(
    data: NDArray[np.floating], sfreq: float, ica: xr.Dataset
) -> NDArray[np.float64]:
    scalp = _on_scalp(ica)
    positions = schema.positions_of(scalp)
    return iclabel(data, sfreq, positions, scalp["mixing"].values, ica["unmixing"].values)


def adjust_flags(
    signal: xr.Dataset, ica: xr.Dataset, segments: xr.Dataset | None
) -> dict[str, NDArray[np.bool_]]:
    """ADJUST's epochs are the kept segments, or else pieces of 5 s."""
    if segments is not None and "noise_score" in segments:  # ranked ones have any length
        bad = segments.isel(segment=segments["rejected"].values)
        signal = schema.add_bad_spans(signal, bad["start"].values, bad["stop"].values, "rank")
        segments = None
    if segments is None:
        length = round(_ADJUST_SECONDS * signal.attrs["sfreq"])
        pieces = schema.stretches(signal, (schema.GAP, schema.BAD))
        starts = window_starts(pieces, length, length)
    else:
        bounds = segment_samples(signal, segments)
        length, starts = int(np.diff(bounds).min()), list(bounds[~segments["rejected"].values, 0])
    activations, scalp = activations_of(signal, ica, starts, length), _on_scalp(ica)
    return adjust(activations, scalp["mixing"].values, schema.positions_of(scalp))


def mara_probability(
    data: NDArray[np.floating], sfreq: float, ica: xr.Dataset, training_file: Path
) -> NDArray[np.float64]:
    from cohort.io.mara_training import read_mara_training
    from cohort.methods.components.mara import mara

    scalp = _on_scalp(ica)
    return mara(
        ica["unmixing"].values @ data,
        sfreq,
        scalp["mixing"].values,
        list(scalp["channel"].values),
        schema.positions_of(scalp),
        read_mara_training(training_file),
    )
