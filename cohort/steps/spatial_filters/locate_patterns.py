"""Where the patterns of spatial filters come from, by the dipoles of an ICA."""

import numpy as np
import xarray as xr

from cohort import schema
from cohort.errors import DataError
from cohort.methods.components import spatial_filters as methods
from cohort.steps.components.activations import AppliesIca, need_reference_of
from cohort.steps.framework.definition import step
from cohort.steps.papers import BEMOBIL


class LocatePatterns(AppliesIca):
    def sentence(self) -> str:
        return (
            "Each spatial pattern was expressed as a sum of independent components, and located by "
            "the dipoles of those that contributed to it."
        )


@step(citations=(BEMOBIL,), foreseen=True)
def locate_patterns(
    spatial_filters: xr.Dataset, ica: xr.Dataset, dipoles: xr.Dataset, params: LocatePatterns
) -> xr.Dataset:
    """Say how much each component's dipole contributes to each pattern of `ssd`, `spoc` or `cca`.

    `position` is the dipole with the greatest `share`; a low share means a distributed pattern.
    """
    need_reference_of(ica, spatial_filters, "spatial_filters")
    rows = schema.find_channels(
        list(spatial_filters["channel"].values), list(ica["channel"].values), "from"
    )
    patterns = spatial_filters["pattern"].values[rows]
    shares = methods.component_shares(patterns, ica["mixing"].values, ica["unmixing"].values)
    positions = dipoles["position"].transpose("component", ...)
    if len(positions) != ica.sizes["component"] or np.isnan(positions).all():
        raise DataError("the dipoles are not those of this ICA. Name both with `from`.")
    has_dipole = np.isfinite(positions.values).all(axis=1)
    leading = np.argmax(shares * has_dipole, axis=1)
    axis = str(positions.dims[1])
    return xr.Dataset(
        {
            "share": schema.variable(
                ("source", "component"), shares, long_name="the component's share of the pattern"
            ),
            "position": schema.variable(("source", axis), positions.values[leading], "m", "MNI"),
            "leading_component": schema.variable(
                "source", leading, long_name="component with the greatest share"
            ),
            "dipole_position": positions.variable,
        },
        coords={
            "source": spatial_filters["source"].variable,
            "component": ica["component"].variable,
            axis: dipoles[axis].variable,
        },
    )
