"""Remove the components that were judged artifacts."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.errors import DataError
from cohort.parameters import Outline
from cohort.steps.components.activations import AppliesIca, need_reference_of
from cohort.steps.framework.definition import Cost, step

_SAMPLES_AT_ONCE = 2**15


class RemoveComponents(AppliesIca):
    def check_together(self, outlines: Mapping[str, Outline]) -> None:
        if "components" in outlines:  # without them nothing is subtracted
            super().check_together(outlines)

    def sentence(self) -> str:
        return "The rejected components were subtracted."


@step(gives="signal", cost=Cost(memory=2.5, seconds=0.05), foreseen=True)
def remove_components(
    signal: xr.Dataset,
    params: RemoveComponents,
    ica: xr.Dataset | None = None,
    components: xr.Dataset | None = None,
    segments: xr.Dataset | None = None,
) -> xr.Dataset:
    """Subtract the rejected components from a signal, and mark rejected segments as bad."""
    if ica is not None and components is not None:
        signal = _without_components(signal, ica, components["rejected"].values)
    if segments is not None and not segments.attrs.get("ica_only"):
        bad = segments.isel(segment=segments["rejected"].values)
        signal = schema.add_bad_spans(
            signal, bad["start"].values, bad["stop"].values, "rejected segment"
        )
    return signal


def _without_components(
    signal: xr.Dataset, ica: xr.Dataset, rejected: NDArray[np.bool_]
) -> xr.Dataset:
    if rejected.all():
        raise DataError(
            "every component was judged an artifact, so nothing would be left. Check the electrode "
            "positions and the recording, or `retain` components under [overrides]."
        )
    need_reference_of(ica, signal)
    rows = schema.find_channels(list(signal["channel"].values), list(ica["channel"].values), "from")
    matrix = np.eye(signal.sizes["channel"])
    matrix[np.ix_(rows, rows)] -= (
        ica["mixing"].values[:, rejected] @ ica["unmixing"].values[rejected]
    )
    values = signal["data"].values
    data = np.empty(values.shape, dtype=np.float32)
    for start in range(0, signal.sizes["time"], _SAMPLES_AT_ONCE):
        block = slice(start, start + _SAMPLES_AT_ONCE)
        data[:, block] = matrix @ values[:, block]
    others = int((~schema.of_type(ica, "eeg")).sum())
    rank = min(schema.rank_of(signal), schema.rank_of(signal) + others - int(rejected.sum()))
    return schema.with_data(signal, data, rank=rank)
