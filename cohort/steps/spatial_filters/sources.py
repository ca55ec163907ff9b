"""What SSD, SPoC and CCA share: the data that they search, their result and its figure."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from pydantic import Field

from cohort import schema
from cohort.methods.components.spatial_filters import SpatialFilters
from cohort.parameters import Outline, Parameters
from cohort.plot.items import Item, gallery
from cohort.plot.scalp import scalp_of
from cohort.steps.framework.definition import Cost
from cohort.steps.framework.needs import need_eeg

COST = Cost(memory=7.0, seconds=0.3, disk=0.2)
_INHERITED = ("sfreq", "montage", "fiducials", "reference")
_MOST_SHOWN = 8


class SourceSearch(Parameters):
    n_sources: int = Field(5, ge=1)
    """How many of the best sources are kept, at most."""

    def check(self, outline: Outline) -> Outline:
        need_eeg(outline, 2, "A spatial filter")
        return outline


def usable_eeg(signal: xr.Dataset) -> xr.Dataset:
    usable = schema.of_type(signal, "eeg") & (signal["channel_fault"].values == "")
    return signal.isel(channel=usable)


def clean_parts(signal: xr.Dataset) -> list[tuple[int, int]]:
    return schema.stretches(signal, avoid=(schema.GAP, schema.BAD))


def sources_result(eeg: xr.Dataset, found: SpatialFilters, count: int, score: str) -> xr.Dataset:
    filters = found.filters[:count]
    courses = (filters @ eeg["data"].values).astype(np.float32)
    courses[:, ~schema.good_samples(eeg, (schema.GAP,))] = np.nan
    return xr.Dataset(
        {
            "score": schema.variable("source", found.scores[:count], long_name=score),
            "pattern": schema.variable(
                ("channel", "source"), found.patterns[:, :count], long_name="scalp pattern"
            ),
            "filter": schema.variable(("source", "channel"), filters, long_name="spatial filter"),
            "activation": schema.variable(
                ("source", "time"), courses, eeg["data"].attrs["units"], "activation"
            ),
        },
        coords={
            "source": np.arange(len(filters)),
            "time": eeg["time"].variable,
            **schema.channel_coords(eeg),
        },
        attrs={key: eeg.attrs[key] for key in _INHERITED if key in eeg.attrs},
    )


def patterns(filters: xr.Dataset) -> Iterator[Item]:
    maps = filters["pattern"].transpose(..., "channel")[:_MOST_SHOWN]
    if scalp := scalp_of(filters, maps.values):
        # A user's step may call the sources' dimension otherwise.
        numbers = maps[maps.dims[0]].values
        labels = [[str(number), [], False] for number in numbers]
        caption = "The first patterns, each on its own scale."
        yield gallery(scalp.tiles(maps.values), labels, caption)
