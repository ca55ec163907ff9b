"""From a cluster's members to one course of activity per recording."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_TIME_TOLERANCE = 1e-9


def member_shares(polarity: Floats, residual_variance: Floats | None = None) -> Floats:
    """Each component's weight in its recording's value, with its polarity as the sign.

    Parameters
    ----------
    polarity : array (recording, component, cluster)
        1 or -1 for a member, and 0 or NaN for any other component.
    residual_variance : array (recording, component), optional
        If it is given, only each recording's best-fitting member counts. Otherwise all do, equally.

    Returns
    -------
    array (recording, component, cluster)
        Its absolute values sum to 1 over components, or to 0 where a recording has no member.
    """
    signs = np.nan_to_num(polarity)
    if residual_variance is not None:
        of_members = np.where(signs, residual_variance[:, :, None], np.inf)
        best = of_members.argmin(axis=1, keepdims=True)
        signs *= np.arange(signs.shape[1])[:, None] == best
    n_members = np.abs(signs).sum(axis=1, keepdims=True)
    return signs / n_members.clip(min=1)


def at_every_sample(ersps: NDArray[np.float32], kept: Floats, times: Floats) -> NDArray[np.float32]:
    """Interpolate ERSPs (recording, ..., time) from the times ``kept`` to ``times``, in seconds.

    Nothing is extrapolated: outside the times that a recording has values for, it gets NaN.
    """
    from scipy.interpolate import make_interp_spline

    result = np.full((*ersps.shape[:-1], len(times)), np.nan, np.float32)
    for target, own in zip(result, ersps, strict=True):
        # Recordings of other rates keep other times, so each is padded with NaN.
        known = np.isfinite(own).any(axis=tuple(range(own.ndim - 1)))
        complete = np.isfinite(own[..., known]).all(axis=-1)
        if not known.any() or not complete.any():
            continue
        first, last = kept[known][[0, -1]]
        degree = min(3, known.sum() - 1)
        spline = make_interp_spline(kept[known], own[complete][:, known], degree, axis=1)
        target[complete] = spline(times.clip(first, last))
        outside = (times < first - _TIME_TOLERANCE) | (times > last + _TIME_TOLERANCE)
        target[..., outside] = np.nan
    return result
