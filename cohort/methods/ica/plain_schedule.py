"""AMICA's published updates: EM for the densities, natural gradient and Newton for the maps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma

from cohort.methods.ica.mixture import BETA_RANGE, RHO_RANGE, Model, Statistics, pair_curvature

_NEWTON_START = 50  # the first iteration with a Newton step
# The maps rest during iterations 100 to 105, 200 to 205 and so on, as in the authors' program.
_REST_PERIOD = 100
_REST_LENGTH = 6
# The fit ends when the likelihood falls at the least rate, when the maps move by less than the
# least step, or when so many iterations in a row gain less than the least gain.
_LEAST_RATE = 1e-8
_LEAST_STEP = 1e-7
_LEAST_GAIN = 1e-9
_MOST_STALLS = 6
_FALLS_PER_SLOWING = 3  # falls of the likelihood that halve the ceilings of the rates
# A density that explains no sample keeps a weight that has a logarithm.
_LEAST_ALPHA = 1e-12


@dataclass(frozen=True)
class PlainSchedule:
    """The rates and counters between two iterations, and the model to evaluate next."""

    model: Model
    likelihood: float = -np.inf
    converged: bool = False
    rate: float = 0.05
    natural_ceiling: float = 0.05
    newton_ceiling: float = 1.0
    rho_rate: float = 0.05
    n_falls: int = 0
    n_stalls: int = 0

    @property
    def best(self) -> Model:
        return self.model

    def advance(self, statistics: Statistics, iteration: int) -> "PlainSchedule":
        """Return the state after ``iteration`` (from 1), given the statistics of ``model``."""
        state = self._after_gain(statistics.likelihood, iteration)
        if state.converged:
            return state
        model = _with_new_densities(self.model, statistics, state.rho_rate)
        if iteration >= _REST_PERIOD and iteration % _REST_PERIOD < _REST_LENGTH:
            return replace(state, model=model)
        direction, ceiling = statistics.gradient, state.natural_ceiling
        if iteration >= _NEWTON_START:
            newton = _newton(self.model, statistics)
            if newton is not None:
                direction, ceiling = newton, state.newton_ceiling
        # The rate recovers from a halving by doubling, and by at most 0.1 at a time.
        rate = min(ceiling, state.rate + min(0.1, state.rate))
        rank, weights = len(direction), self.model.weights
        # The maps A become A - ηAH, so their inverse W becomes (I - ηH)⁻¹W.
        model = replace(model, weights=np.linalg.solve(np.eye(rank) - rate * direction, weights))
        step = np.linalg.norm(np.linalg.solve(weights, direction)) / rank  # ‖AH‖/n
        return replace(
            state, model=model.with_unit_maps(), rate=rate, converged=bool(step <= _LEAST_STEP)
        )

    def _after_gain(self, likelihood: float, iteration: int) -> "PlainSchedule":
        """Count stalls and falls of the likelihood. A fall slows the fit, but is not undone."""
        gain = likelihood - self.likelihood
        n_stalls = 0
        if gain < _LEAST_GAIN:
            n_stalls = self.n_stalls + 1
        converged = n_stalls >= _MOST_STALLS or (gain < 0 and self.rate <= _LEAST_RATE)
        state = replace(self, likelihood=likelihood, n_stalls=n_stalls, converged=converged)
        if gain < 0:
            state = replace(state, rate=state.rate / 2, n_falls=state.n_falls + 1)
        if state.n_falls >= _FALLS_PER_SLOWING:
            state = replace(state, n_falls=0, natural_ceiling=state.natural_ceiling / 2)
            if iteration > _NEWTON_START:
                state = replace(
                    state, newton_ceiling=state.newton_ceiling / 2, rho_rate=state.rho_rate / 2
                )
        if iteration == _NEWTON_START:
            state = replace(state, n_falls=0)
        return state


def _newton(model: Model, statistics: Statistics) -> np.ndarray | None:
    """Return the Newton direction H, if the approximate Hessian is positive definite.

    For the natural gradient G and the terms of `pair_curvature`, H_ii = G_ii / λ_i and
    H_ik = (σ_i²κ_k G_ik - G_ki) / (σ_i²κ_k σ_k²κ_i - 1).
    """
    curvature, gradient = pair_curvature(model, statistics), statistics.gradient
    determinants = curvature * curvature.T - 1
    np.fill_diagonal(determinants, 1)
    if (determinants <= 0).any():
        return None
    direction = (curvature.T * gradient - gradient.T) / determinants
    np.fill_diagonal(direction, np.diag(gradient) / np.diag(curvature))
    return direction


def _with_new_densities(model: Model, statistics: Statistics, rho_rate: float) -> Model:
    """One EM step, with all statistics from the old parameters. `Statistics` explains u and φ.

    α′ = ⟨u⟩, μ′ = μ + ⟨uφ⟩ / β⟨uφ/y⟩ and β′ = β √(⟨u⟩/⟨uφy⟩). The shape ρ has no closed form, and
    moves by its rate times 1 - ρ⟨u |y|^ρ ln |y|^ρ⟩ / ψ(1 + 1/ρ)⟨u⟩, with ψ the digamma function.
    """
    share = statistics.share
    excess = 1 - model.rho * statistics.log_moment / (digamma(1 + 1 / model.rho) * share)
    return replace(
        model,
        centre=statistics.mean,
        alpha=(share / share.sum(axis=1, keepdims=True)).clip(_LEAST_ALPHA),
        mu=model.mu + statistics.score / (model.beta * statistics.score_over_y),
        beta=(model.beta * np.sqrt(share / statistics.score_times_y)).clip(*BETA_RANGE),
        rho=(model.rho + rho_rate * excess).clip(*RHO_RANGE),
    )
