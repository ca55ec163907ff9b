"""The patterns of spatial filters."""

from collections.abc import Iterator

import xarray as xr

from cohort.plot.items import Item, gallery
from cohort.plot.scalp import scalp_of


def patterns(filters: xr.Dataset) -> Iterator[Item]:
    """The first patterns of SSD, SPoC or CCA."""
    maps = filters["pattern"].transpose(..., "channel")[:8]
    if scalp := scalp_of(filters, maps.values):
        labels = [[str(number), [], False] for number in maps[maps.dims[0]].values]
        yield gallery(
            scalp.tiles(maps.values), labels, "The first patterns, each on its own scale."
        )
