"""The rank of a signal, and its projection on uncorrelated axes of unit variance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cohort.errors import DataError

_SAMPLES_AT_ONCE = 4096
# Amplitudes below this share of the largest one are rounding noise in any case.
_ROUNDING_FLOOR = 1e-6
# Offsets that a filter has since removed leave more noise than that. It shows as a cliff among
# the amplitudes: (greatest share of the largest amplitude, least fall from the one before).
_CLIFFS = ((1e-4, 10.0), (1e-3, 100.0))


@dataclass(frozen=True)
class Whitening:
    """``forward @ (data - mean[:, None])`` is white, and ``backward`` takes it back to channels."""

    mean: np.ndarray
    """Shape (channel,)."""
    forward: np.ndarray
    """Shape (axis, channel)."""
    backward: np.ndarray
    """Shape (channel, axis)."""
    log_determinant: float
    """Of ``forward``, within the subspace kept."""

    def pieces(self, data: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the whitened data in successive pieces (axis, time)."""
        for piece in centred_pieces(data, self.mean):
            yield self.forward @ piece


def numerical_rank(data: np.ndarray) -> int:
    """Count the spatial directions that hold more than single-precision rounding noise.

    Parameters
    ----------
    data : array, shape (channel, time)
        In any one unit.
    """
    mean, amplitudes, _ = _principal_axes(checked_signal(data))
    return _rank(mean, amplitudes)


def fit_whitening(data: np.ndarray, rank: int | None = None) -> Whitening:
    """Whiten on the ``rank`` leading principal axes (default: the numerical rank).

    At full rank the result is turned back to the channels, which is a better start for ICA.
    At lower rank it is turned as near as it can be to ``rank`` channels that span the data.
    """
    from scipy.linalg import polar, qr

    n_channels, n_samples = data.shape
    mean, amplitudes, axes = _principal_axes(data)
    if amplitudes[0] == 0 or _rank(mean, amplitudes) == 0:
        raise DataError("ICA needs a signal, but every channel is flat. Check the recording.")
    if n_samples <= (rank or n_channels):
        raise DataError(
            f"ICA needs many more samples than components, but has {n_samples} samples of "
            f"{n_channels} channels. Give more data, shaped channel x time."
        )
    if rank is None:
        rank = _rank(mean, amplitudes)
    most = _above_floor(mean, amplitudes)
    if not 1 <= rank <= most:
        raise DataError(
            f"ICA cannot find {rank} components: the {n_channels} channels span {most} "
            f"dimensions. Ask for 1 to {most}."
        )
    amplitudes, axes = amplitudes[:rank], axes[:, :rank]
    # Pivoting picks the channels that best span the axes; the polar factor is the nearest rotation.
    # At full rank this gives the symmetric sphering matrix U Λ^(-1/2) Uᵀ.
    _, pivots = qr(axes.T, mode="r", pivoting=True)
    spanning = np.sort(pivots[:rank])
    rotation, _ = polar(axes[spanning])
    return Whitening(
        mean=mean,
        forward=rotation @ (axes / amplitudes).T,
        backward=(axes * amplitudes) @ rotation.T,
        log_determinant=-float(np.log(amplitudes).sum()),
    )


def axes_by_smoothness(data: np.ndarray, whitening: Whitening) -> np.ndarray:
    """Return the rotation of whitened data that also decorrelates it at a lag of one sample.

    It sets apart sources with different spectra, such as blinks, muscles and line noise. ICA
    that starts from it needs fewer steps and overlooks fewer sub-Gaussian sources.
    """
    lagged = np.sum([piece[:, 1:] @ piece[:, :-1].T for piece in whitening.pieces(data)], axis=0)
    axes = np.linalg.eigh(lagged + lagged.T)[1].T
    # An eigenvector's sign is up to the library, so its largest entry is made positive.
    peaks = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return axes * np.sign(peaks)[:, None]


def checked_signal(data: np.ndarray) -> np.ndarray:
    """Return ``data`` as an array, without a copy, if it can be channel x time."""
    data = np.asarray(data)
    if data.ndim != 2 or 0 in data.shape or data.dtype.kind not in "fiu":
        raise DataError(
            f"ICA needs real numbers shaped channel x time, but got {data.dtype} {data.shape}."
        )
    if data.shape[0] > max(data.shape[1], 1024):
        raise DataError(f"ICA needs data shaped channel x time, but got {data.shape}. Transpose.")
    return data


def centred_pieces(data: np.ndarray, mean: np.ndarray) -> Iterator[np.ndarray]:
    """Yield successive float64 pieces of ``data`` less each channel's ``mean``."""
    for start in range(0, data.shape[1], _SAMPLES_AT_ONCE):
        piece = data[:, start : start + _SAMPLES_AT_ONCE]
        yield np.subtract(piece, mean[:, None], dtype=np.float64, order="C")


def _principal_axes(data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the channel means, the standard deviations (falling) and their axes (columns)."""
    n_channels, n_samples = data.shape
    with np.errstate(invalid="ignore"):
        sums = [piece.sum(axis=1) for piece in centred_pieces(data, np.zeros(n_channels))]
        mean = np.sum(sums, axis=0) / n_samples
    if not np.isfinite(mean).all():
        raise DataError("ICA cannot use data with NaN or infinite values. Leave those samples out.")
    covariance = np.zeros((n_channels, n_channels))
    for piece in centred_pieces(data, mean):
        covariance += piece @ piece.T
    variances, axes = np.linalg.eigh(covariance / n_samples)
    return mean, np.sqrt(variances[::-1].clip(0)), axes[:, ::-1]


def _above_floor(mean: np.ndarray, amplitudes: np.ndarray) -> int:
    """How many amplitudes exceed the rounding of the largest one, and that of the offsets."""
    offset_noise = np.finfo(np.float32).eps * np.abs(mean).max()
    return int(np.sum(amplitudes > max(_ROUNDING_FLOOR * amplitudes[0], offset_noise)))


def _rank(mean: np.ndarray, amplitudes: np.ndarray) -> int:
    most = _above_floor(mean, amplitudes)
    # A cliff among the first few amplitudes is a huge artifact standing above the rest.
    for rank in range(max(2, most // 4), most):
        share = amplitudes[rank] / amplitudes[0]
        fall = amplitudes[rank - 1] / amplitudes[rank]
        if any(share < greatest and fall > least for greatest, least in _CLIFFS):
            return rank
    return most
