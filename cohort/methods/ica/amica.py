"""Adaptive mixture ICA (Palmer, Makeig, Kreutz-Delgado & Rao 2008) with one model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar, get_type_hints

import numpy as np
from threadpoolctl import threadpool_limits

from cohort.errors import DataError, suggestion
from cohort.methods.ica.accelerated_schedule import AcceleratedSchedule
from cohort.methods.ica.blocks import Blocks
from cohort.methods.ica.decomposition import Decomposition, in_channel_space
from cohort.methods.ica.mixture import Model, gather
from cohort.methods.ica.plain_schedule import PlainSchedule
from cohort.methods.ica.whitening import Whitening, checked_signal, fit_whitening

_SCHEDULES = ("plain", "accelerated")
# Samples are rejected after iterations 2, 5, 8 and so on, as in the authors' program.
_FIRST_REJECTION = 2
_REJECTION_INTERVAL = 3
_LEAST_PLAIN_ITERATIONS = 10  # before the accelerated schedule takes over
_State = TypeVar("_State")


class ForeignStateError(DataError):
    """The state to resume from is not one of this fit."""


@dataclass(frozen=True)
class AmicaDecomposition(Decomposition):
    """A `Decomposition` with the course of its fit.

    Attributes
    ----------
    log_likelihood : array, shape (iteration,)
        Per kept sample and component, for data in the unit given: values for volts are
        ln 10⁶ = 13.8155 above those for µV.
    rejected : bool array, shape (time,)
        The samples left out of the fit.
    """

    log_likelihood: np.ndarray
    rejected: np.ndarray


@dataclass(frozen=True)
class _Progress:
    """With the schedule's state, all that the next iteration depends on."""

    settings: np.ndarray
    whitening: Whitening
    history: np.ndarray
    kept: np.ndarray


def amica(
    data: np.ndarray,
    max_iter: int = 2000,
    n_reject: int = 0,
    seed: int = 0,
    *,
    rank: int | None = None,
    reject_threshold: float = 3.0,
    schedule: str = "plain",
    checkpoint: Callable[[dict[str, np.ndarray]], None] | None = None,
    resume: Mapping[str, np.ndarray] | None = None,
) -> AmicaDecomposition:
    """Separate sources while learning each one's density, a mixture of generalised Gaussians.

    Parameters
    ----------
    data : array, shape (channel, time)
        High-passed, in any one unit.
    max_iter : int
        Most passes over the data.
    n_reject : int
        How often unlikely samples are rejected: after iterations 2, 5, 8 and so on.
    seed : int
        Perturbs the start.
    rank : int, optional
        Principal components kept, and so the number of sources. By default the numerical rank.
    reject_threshold : float
        A sample goes if its log-likelihood is this many standard deviations below the mean.
    schedule : {"plain", "accelerated"}
        The published updates, or L-BFGS on the same likelihood once rejection is over.
    checkpoint : callable, optional
        Called between iterations with the state of the fit, as named arrays. The call costs
        next to nothing, so the callable decides how often to store them.
    resume : mapping, optional
        Such a state, from a fit of the same data with the same settings. The result is exactly
        that of a fit that was never interrupted.

    Returns
    -------
    AmicaDecomposition
        Its components are in order of falling back-projected variance. It has:

        ``unmixing`` : array, shape (component, channel)
            ``unmixing @ data`` gives the activations, in the unit of the data.
        ``mixing`` : array, shape (channel, component)
            The maps. Each has unit RMS over channels, and its largest entry is positive.
        ``log_likelihood`` : array, shape (iteration,)
            Per kept sample and component. Values for volts are ln 10⁶ above those for µV.
        ``rejected`` : bool array, shape (time,)
            The samples left out of the fit.
        ``n_iter``, ``converged``
            The iterations made, and whether the fit ended before their limit by its own rule.

    Raises
    ------
    DataError
        If the data are flat, not finite, too short or of lower rank than ``rank``, if a setting
        is out of range, or if ``resume`` is the state of another fit.

    References
    ----------
    Palmer, Makeig, Kreutz-Delgado & Rao (2008). Newton method for the ICA mixture model. ICASSP.

    Examples
    --------
    Mix three sources, and find each of them again:

    >>> import numpy as np
    >>> from cohort.methods import amica
    >>> rng = np.random.default_rng(0)
    >>> sources = rng.laplace(size=(3, 5000))
    >>> data = rng.normal(size=(3, 3)) @ sources
    >>> fit = amica(data, max_iter=200)
    >>> correlations = np.corrcoef(sources, fit.unmixing @ data)[:3, 3:]
    >>> np.abs(correlations).max(axis=1) > 0.99
    array([ True,  True,  True])
    """
    _check_settings(max_iter, n_reject, reject_threshold, schedule)
    data = checked_signal(data)
    rejections = range(_FIRST_REJECTION, max_iter, _REJECTION_INTERVAL)[:n_reject]
    # L-BFGS compares likelihoods between passes, so it waits until the samples stay the same.
    last_plain = np.inf
    if schedule == "accelerated":
        last_plain = max(_LEAST_PLAIN_ITERATIONS, max(rejections, default=0) + 1)

    # One thread, so that rounding does not depend on how many cores there are.
    with threadpool_limits(1):
        whitening = fit_whitening(data, rank)
        rank = len(whitening.forward)
        # Kept with each checkpoint, to know it from that of another fit.
        settings = repr(
            [*data.shape, rank, int(n_reject), float(reject_threshold), schedule, int(seed)]
        )
        progress = _Progress(
            np.frombuffer(settings.encode(), np.uint8),
            whitening,
            history=np.empty(0),
            kept=np.ones(data.shape[1], bool),
        )
        state: PlainSchedule | AcceleratedSchedule = PlainSchedule(Model.draw(rank, seed))
        if resume is not None:
            progress, state = _restored(resume, progress, max_iter)
        whitening, history, kept = progress.whitening, progress.history, progress.kept

        blocks = Blocks(data, whitening, kept)
        while len(history) < max_iter and not state.converged:
            iteration = len(history) + 1
            if iteration > last_plain and isinstance(state, PlainSchedule):
                state = AcceleratedSchedule(state.model, state.model)
            statistics = gather(blocks, state.model)
            state = state.advance(statistics, iteration)
            if not np.isfinite(state.likelihood):
                raise DataError(
                    f"AMICA's likelihood became undefined in iteration {iteration}. "
                    "Remove flat stretches and extreme artifacts, or lower the rank."
                )
            history = np.append(history, state.likelihood)
            if iteration in rejections:
                kept = _without_unlikely(kept, statistics.likelihoods, reject_threshold, rank)
                del blocks  # before its successor takes as much memory
                blocks = Blocks(data, whitening, kept)
            if checkpoint is not None:
                progress = _Progress(progress.settings, whitening, history, kept)
                checkpoint(_to_arrays(progress, "progress") | _to_arrays(state, "schedule"))

        return AmicaDecomposition(
            *in_channel_space(state.best.weights, whitening, state.best.variances()),
            n_iter=len(history),
            converged=state.converged,
            # The history is of whitened data; the determinant carries it to the data's own unit.
            log_likelihood=history + whitening.log_determinant / rank,
            rejected=~kept,
        )


def _check_settings(max_iter: int, n_reject: int, reject_threshold: float, schedule: str) -> None:
    if schedule not in _SCHEDULES:
        raise DataError(f"AMICA has no schedule {schedule!r}. {suggestion(schedule, _SCHEDULES)}")
    if max_iter < 1:
        raise DataError(f"max_iter must be at least 1, but is {max_iter}.")
    if n_reject < 0:
        raise DataError(f"n_reject must be 0 or more, but is {n_reject}.")
    if not reject_threshold > 0:
        raise DataError(f"reject_threshold must be above 0, but is {reject_threshold}.")


def _without_unlikely(
    kept: np.ndarray, likelihoods: np.ndarray, threshold: float, rank: int
) -> np.ndarray:
    """Rejection is one-sided and for good; mean and SD are those of the samples still kept."""
    remaining = kept.copy()
    remaining[kept] = likelihoods >= likelihoods.mean() - threshold * likelihoods.std()
    if remaining.sum() <= rank:
        raise DataError(
            f"AMICA's sample rejection leaves {remaining.sum()} samples for {rank} components. "
            "Raise its threshold or reject less often."
        )
    return remaining


def _restored(
    arrays: Mapping[str, np.ndarray], fresh: _Progress, max_iter: int
) -> tuple[_Progress, PlainSchedule | AcceleratedSchedule]:
    state: PlainSchedule | AcceleratedSchedule
    try:
        progress = _from_arrays(_Progress, arrays, "progress")
        if "schedule.rate" in arrays:
            state = _from_arrays(PlainSchedule, arrays, "schedule")
        else:
            state = _from_arrays(AcceleratedSchedule, arrays, "schedule")
    except KeyError as error:
        raise ForeignStateError(f"AMICA cannot resume from a state that lacks {error}.") from None
    same_settings = np.array_equal(progress.settings, fresh.settings)
    # Another kind of processor may round the whitening differently, hence the tolerance.
    same_data = abs(progress.whitening.log_determinant - fresh.whitening.log_determinant) < 1e-4
    if not (same_settings and same_data and len(progress.history) <= max_iter):
        raise ForeignStateError(
            "AMICA cannot resume from the state of a fit with other data or settings. "
            "Start without it."
        )
    return progress, state


def _to_arrays(state: Any, prefix: str) -> dict[str, np.ndarray]:
    """Name every array and number in ``state``. The arrays are read-only views."""
    if not is_dataclass(state):
        view = np.asarray(state).view()
        view.flags.writeable = False
        return {prefix: view}
    arrays: dict[str, np.ndarray] = {}
    for field in fields(state):
        arrays |= _to_arrays(getattr(state, field.name), f"{prefix}.{field.name}")
    return arrays


def _from_arrays(kind: type[_State], arrays: Mapping[str, np.ndarray], prefix: str) -> _State:
    """Undo `_to_arrays`."""
    values: dict[str, Any] = {}
    for name, part in get_type_hints(kind).items():
        key = f"{prefix}.{name}"
        if part is np.ndarray:
            values[name] = np.array(arrays[key], order="C")
        elif part in (bool, int, float):
            values[name] = part(arrays[key])
        else:
            values[name] = _from_arrays(part, arrays, key)
    return kind(**values)
