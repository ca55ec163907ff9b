"""Apply a decomposition to a signal."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.errors import DataError


def need_reference_of(ica: xr.Dataset, signal: xr.Dataset, key: str = "signal") -> None:
    """Maps and filters hold only in the reference in which they were fitted."""
    own = signal.attrs.get("reference", "")
    if own != (fitted := ica.attrs.get("reference", own)):
        raise DataError(other_reference(fitted, own, key))


def other_reference(fitted: str, own: str, key: str) -> str:
    return (
        f"the ICA was fitted in the reference {fitted or 'as recorded'!r}, and the signal has "
        f"{own or 'as recorded'!r}. Name a step in the ICA's reference, as in "
        f'from = {{ {key} = "..." }}, and change the reference afterwards.'
    )


def decomposed_data(
    signal: xr.Dataset, ica: xr.Dataset, key: str = "signal"
) -> NDArray[np.floating]:
    """The signal's rows in the order of the ICA's channels. ``key`` is the input it came by."""
    need_reference_of(ica, signal, key)
    return schema.data_of_channels(signal, ica["channel"].values)


def activations_of(
    signal: xr.Dataset, ica: xr.Dataset, starts: Sequence[int] | NDArray[np.int64], length: int
) -> NDArray[np.float64]:
    """The components in pieces of the signal, shape (piece, component, time)."""
    data = decomposed_data(signal, ica)
    unmixing = ica["unmixing"].transpose("component", "channel").values
    activations = np.empty((len(starts), len(unmixing), length))
    for activation, start in zip(activations, starts, strict=True):
        activation[:] = unmixing @ data[:, start : start + length]
    return activations
