"""Bad channels and trials across the cohort."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from cohort.plot.items import Item, finding, picture
from cohort.plot.scalp import scalp_of
from cohort.plot.style import BLUE, panels, unsigned_colours

_MOST_BARS = 30


def bad_channels(found: xr.Dataset) -> Iterator[Item]:
    bad = found["bad"].astype(float).transpose("recording", "channel").compute()
    counts, percent = bad.sum("recording").values, 100 * bad.mean("recording").values
    if not counts.any():
        yield finding("No recording has a bad channel.")
        return
    figure, [[head, bars]] = panels(1, 2, 2.9, width_ratios=(1, 2.1))
    head.set_axis_off()
    if scalp := scalp_of(found):
        scalp.outline(head)
        dots = head.scatter(
            *scalp.points.T, c=percent, cmap=unsigned_colours().reversed(), s=45, vmin=0
        )
        figure.colorbar(dots, ax=head, label="Bad in (% of recordings)", shrink=0.85)
    worst = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_BARS)]
    bars.bar(range(len(worst)), counts[worst], color=BLUE)
    bars.set_xticks(range(len(worst)), found["channel"].values[worst], rotation=90)
    bars.set(ylabel=f"Recordings (of {len(bad)})", xlim=(-0.7, max(len(worst), 10) - 0.3))
    bars.yaxis.get_major_locator().set_params(integer=True)
    yield picture(figure, "A channel that is often bad points to a fault of the cap or amplifier.")
