"""The time courses of independent components, for the steps that find events in them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.citations import Citation
from cohort.errors import DataError
from cohort.methods.body.component_events import Peaks
from cohort.steps.body.detectors import event_rows
from cohort.steps.components.activations import decomposed_data
from cohort.steps.framework.definition import Input

DECOMPOSED = Input(("signal",), same_as="ica")
"""The signal that the ICA read: the cleaned one no longer holds the components that are sought."""
WUNDERLICH = Citation(
    "10.1111/ejn.15095",
    author="Wunderlich, A.; Gramann, K.",
    year=2021,
    title="Eye movement-related brain potentials during assisted navigation in real-world "
    "environments",
    journal="European Journal of Neuroscience",
)
_REMOVED = 1e-4  # of the signal's amplitude; below it, only rounding is left of a component


def activation(signal: xr.Dataset, ica: xr.Dataset, numbers: Sequence[int]) -> NDArray[np.float64]:
    """Time courses (component, time) in volts for maps of unit RMS, each less its median."""
    n_components = ica.sizes["component"]
    if max(numbers) >= n_components:
        raise DataError(
            f"there is no component {max(numbers)}; they run from 0 to {n_components - 1}."
        )
    data = decomposed_data(signal, ica)
    good = schema.good_samples(signal)
    # ICA fixes only the product of a map and its course. With a unit map, thresholds are in volts.
    scale = np.sqrt(np.mean(ica["mixing"].values[:, numbers] ** 2, axis=0))
    courses = (ica["unmixing"].values[list(numbers)] * scale[:, None]) @ data
    courses -= np.median(courses[:, good], axis=1, keepdims=True)
    if courses[:, good].std(axis=1).min() < _REMOVED * data[0, good].std():
        raise DataError(
            "the component has been removed from this signal. Leave `from` out, or name a signal "
            "from before the removal."
        )
    return courses


def peak_rows(peaks: Peaks, sfreq: float, label: str) -> pd.DataFrame:
    return event_rows(peaks.samples, sfreq, label, prominence=peaks.prominences, width=peaks.widths)
