"""AMICA's likelihood climbed by L-BFGS, in all parameters at once.

EM crawls where a source's three densities overlap, and the maps wait for it. Here the step is
preconditioned by each mixture's own Fisher information, which knows of that overlap, and by
AMICA's Newton terms. A step is a vector: the relative change of the weights, then for each source
the changes of ln α, μ, ln β and ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import digamma, softmax

from cohort.methods.ica.mixture import BETA_RANGE, RHO_RANGE, Model, Statistics, pair_curvature
from cohort.methods.ica.quasi_newton import Memory, solve_pairs

_MEMORY = 30  # steps that L-BFGS remembers
_LONGEST_STEP = 0.5  # in any one parameter; for μ, in widths of its density
# Added to the Fisher information, per unit of a density's weight and as a floor.
_DAMPING = 0.05
_DAMPING_FLOOR = 0.005
_LEAST_CURVATURE = 0.05
_MOST_FAILURES = 5  # shortened steps in a row, before the memory is given up
_LEAST_SHARE = 1e-6  # a density with less weight is left as it is
# The fit ends when this many iterations together gain less than this.
_WINDOW = 50
_LEAST_GAIN = 1e-6
# Where each density is sampled for the Fisher information: y = ±z², crowded near the peak.
_ROOTS = (np.arange(-12, 12) + 0.5) / 4
# The four kinds of parameter, in the order that they have in a step.
_ALPHA, _MU, _BETA, _RHO = range(4)


def _empty() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class AcceleratedSchedule:
    """The best model so far, and the trial ``model`` that lies one ``step`` from it."""

    model: Model
    best: Model
    likelihood: float = -np.inf
    converged: bool = False
    step: np.ndarray = field(default_factory=_empty)
    gradient: np.ndarray = field(default_factory=_empty)
    """Of the loss, at ``best``."""
    memory: Memory = field(default_factory=Memory)
    n_failures: int = 0
    recent: np.ndarray = field(default_factory=_empty)
    """The best likelihood at each of the last iterations."""

    def advance(self, statistics: Statistics, iteration: int) -> "AcceleratedSchedule":
        """Return the state after one more pass, given the statistics of ``model``."""
        if not self.step.size or statistics.likelihood > self.likelihood:
            state = self._accept(statistics)
        else:
            state = self._retreat(statistics)
        recent = np.append(self.recent[-_WINDOW:], state.likelihood)
        stalled = len(recent) > _WINDOW and recent[-1] - recent[0] < _LEAST_GAIN
        return replace(state, recent=recent, converged=bool(stalled))

    def _accept(self, statistics: Statistics) -> "AcceleratedSchedule":
        model, gradient = self.model, _loss_gradient(self.model, statistics)
        memory = self.memory
        if self.step.size:
            memory = memory.remember(self.step, gradient - self.gradient, _MEMORY)
        free = _free(model, gradient)
        precondition = _preconditioner(model, statistics, free)
        step = free * memory.descent(free * gradient, precondition)
        state = replace(
            self,
            best=model,
            likelihood=statistics.likelihood,
            gradient=gradient,
            memory=memory,
            n_failures=0,
        )
        if not step @ gradient < 0:
            # The remembered curvature points uphill, so the preconditioner alone must serve.
            state = replace(state, memory=Memory())
            step = -precondition(gradient)
        return state._trying(step)

    def _retreat(self, statistics: Statistics) -> "AcceleratedSchedule":
        # Go to the top of the parabola through both likelihoods with the known first slope.
        expected = -self.step @ self.gradient
        n_sources = len(statistics.gradient)  # the likelihood is per source, the loss is not
        lost = (self.likelihood - statistics.likelihood) * n_sources
        share = 0
        if expected > 0 and np.isfinite(lost):
            share = expected / (2 * (expected + lost))
        state = replace(self, n_failures=self.n_failures + 1)
        if state.n_failures == _MOST_FAILURES:
            # Start afresh: the next pass finds the best model again and accepts it.
            return AcceleratedSchedule(self.best, self.best, self.likelihood)
        return state._trying(self.step * max(share, 0.1))

    def _trying(self, step: np.ndarray) -> "AcceleratedSchedule":
        """Return the state whose trial model lies ``step`` from the best, or as far as allowed."""
        best = self.best
        relative, densities = _parts(step, len(best.weights))
        sizes = np.abs(densities)
        sizes[:, _MU] *= best.beta
        longest = max(np.abs(relative).max(), sizes.max())
        relative, densities = _parts(step / max(1, longest / _LONGEST_STEP), len(relative))
        model = replace(
            best,
            weights=best.weights + relative @ best.weights,
            alpha=softmax(np.log(best.alpha) + densities[:, _ALPHA], axis=1),
            mu=best.mu + densities[:, _MU],
            beta=(best.beta * np.exp(densities[:, _BETA])).clip(*BETA_RANGE),
            rho=(best.rho + densities[:, _RHO]).clip(*RHO_RANGE),
        )
        # L-BFGS must remember the step as it was made, which the bounds may have shortened.
        densities[:, _BETA] = np.log(model.beta / best.beta)
        densities[:, _RHO] = model.rho - best.rho
        return replace(self, model=model, step=_joined(relative, densities))


def _parts(vector: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return views shaped (source, source) and (source, kind of parameter, density)."""
    return vector[: rank**2].reshape(rank, rank), vector[rank**2 :].reshape(rank, 4, 3)


def _joined(relative: np.ndarray, densities: np.ndarray) -> np.ndarray:
    return np.concatenate([relative.ravel(), densities.ravel()])


def _loss_gradient(model: Model, statistics: Statistics) -> np.ndarray:
    """The loss is minus the mean log-likelihood. `Statistics` explains u and φ."""
    share, rho = statistics.share, model.rho
    densities = [
        share - model.alpha,  # by ln α: ⟨u⟩ - α
        model.beta * statistics.score,  # by μ: β⟨uφ⟩
        share - statistics.score_times_y,  # by ln β: ⟨u⟩ - ⟨uφy⟩
        share * digamma(1 + 1 / rho) / rho**2 - statistics.log_moment / rho,  # by ρ
    ]
    return -_joined(statistics.gradient, np.stack(densities, axis=1))


def _free(model: Model, gradient: np.ndarray) -> np.ndarray:
    """Mark the parameters that may move: not those that press against a bound."""
    rank = len(model.weights)
    slopes = _parts(gradient, rank)[1]
    free = np.repeat(model.alpha[:, None] > _LEAST_SHARE, 4, axis=1)
    bounded = (_BETA, model.beta, BETA_RANGE), (_RHO, model.rho, RHO_RANGE)
    for kind, values, (low, high) in bounded:
        free[:, kind] &= np.where(slopes[:, kind] > 0, values > low, values < high)
    # A source's scale is already among the parameters of its densities.
    return _joined(~np.eye(rank, dtype=bool), free)


def _preconditioner(
    model: Model, statistics: Statistics, free: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    rank = len(model.weights)
    # Each source has 12 parameters of its density: four kinds for each of three Gaussians.
    fisher = _fisher_information(model)
    curvature = pair_curvature(model, statistics)
    moving = _parts(free, rank)[1].reshape(rank, 12)
    units = np.ones((rank, 4, 3))
    units[:, _MU] = model.beta**2  # μ alone has a unit, that of 1/β
    damping = (units * (_DAMPING * model.alpha[:, None] + _DAMPING_FLOOR)).reshape(rank, 12)
    among_moving = fisher * moving[:, :, None] * moving[:, None, :]
    inverse = np.linalg.inv(among_moving + damping[:, :, None] * np.eye(12))

    def precondition(gradient: np.ndarray) -> np.ndarray:
        relative, densities = _parts(free * gradient, rank)
        return _joined(
            solve_pairs(curvature, relative, _LEAST_CURVATURE),
            inverse @ densities.reshape(rank, 12, 1),
        )

    return precondition


def _fisher_information(model: Model) -> np.ndarray:
    """Return each mixture's information on its own parameters (source, 12, 12), by quadrature."""
    alpha, mu, beta, rho = (
        values[:, :, None] for values in (model.alpha, model.mu, model.beta, model.rho)
    )
    rank = len(alpha)
    nodes = _ROOTS * np.abs(_ROOTS)
    # The probability at each node: the density exp(-|y|^ρ), times dy/dz, which goes as |z|.
    masses = np.abs(_ROOTS) * np.exp(-(np.abs(nodes) ** rho))
    masses = (alpha * masses / masses.sum(axis=2, keepdims=True)).reshape(rank, 1, -1)
    # The nodes of all three densities, as each of them sees them: (source, density, node).
    values = (mu + nodes / beta).reshape(rank, 1, -1)
    y = beta * (values - mu)
    log_size = np.log(np.abs(y).clip(1e-6))
    power = np.exp(rho * log_size)
    share = softmax(model.log_peaks()[:, :, None] - power, axis=1)
    # The derivatives of ln p by ln α, μ, ln β and ρ. The information is the mean of their products.
    scores = np.concatenate(
        [
            share - alpha,
            share * beta * rho * np.sign(y) * power * np.exp(-log_size),
            share * (1 - rho * power),
            share * (digamma(1 + 1 / rho) / rho**2 - power * log_size),
        ],
        axis=1,
    )
    return (scores * masses) @ scores.swapaxes(1, 2)
