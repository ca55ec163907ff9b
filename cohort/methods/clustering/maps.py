"""Scalp maps on one set of electrodes, so that recordings with different caps can be compared."""

from functools import cache

import mne
import numpy as np

from cohort.methods.head_model import template
from cohort.methods.head_model.mesh import Floats, unit
from cohort.methods.signal.splines import spline_kernel, spline_weights

_BELOW_MOST_CAPS = ("P9", "P10", "Iz")


@cache
def common_channels() -> tuple[tuple[str, ...], Floats]:
    """Names and MNI positions of the 61 electrodes of the 10-10 system above the ears."""
    cap = mne.channels.make_standard_montage("biosemi64").ch_names
    names = tuple(name for name in cap if name not in _BELOW_MOST_CAPS)
    return names, np.array([template.standard_electrodes()[name.lower()] for name in names])


def common_maps(maps: Floats, electrodes: Floats) -> Floats:
    """Interpolate maps (channel, component) from electrodes in MNI coordinates.

    Returns
    -------
    array (component, common channel)
        In average reference, each with a root mean square of one.
    """
    centre = template.best_sphere()[0]
    known, wanted = unit(electrodes - centre), unit(common_channels()[1] - centre)
    weights = spline_weights(spline_kernel(known @ known.T), spline_kernel(wanted @ known.T))
    common = (weights @ maps).T
    common -= common.mean(axis=1, keepdims=True)
    size = common.std(axis=1, keepdims=True)
    return common / np.where(size > 0, size, np.nan)
