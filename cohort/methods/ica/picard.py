"""Extended Infomax by Picard's algorithm (Ablin, Cardoso & Gramfort 2018) on blocked data.

The loss is -ln|det W| + Σ_i ⟨y_i²/2 + s_i ln(2 cosh y_i)⟩, with the sign s_i positive for a
super-Gaussian source and negative for a sub-Gaussian one. Steps are relative: W becomes (I + E)W.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cohort.methods.ica.blocks import BLOCK, Blocks, as_single
from cohort.methods.ica.kernels import infomax_pass
from cohort.methods.ica.quasi_newton import Memory, solve_pairs

_MEMORY = 30  # steps that L-BFGS remembers
_HALVINGS = 10  # of a step, before its direction is given up
# The curvature costs as much as a pass, and changes slowly.
_STEPS_PER_CURVATURE = 10
_LOSS_NOISE_PER_SOURCE = 1e-7  # the rounding of single precision
# A source that is all but Gaussian could change its sign for ever.
_MOST_SIGN_CHANGES = 10
# Heavy tails make full steps overshoot, so each is at most this much longer than the last.
_GROWTH = 1.5


@dataclass(frozen=True)
class _Point:
    """The means over samples at one W, from which loss and gradient follow for any signs."""

    weights: np.ndarray
    covariance: np.ndarray
    """⟨y yᵀ⟩, shape (source, source)."""
    tanh_products: np.ndarray
    """⟨tanh(y) yᵀ⟩, shape (source, source)."""
    log_cosh: np.ndarray
    """⟨ln(2 cosh y)⟩, shape (source,)."""
    tanh_squares: np.ndarray
    """⟨tanh² y⟩, shape (source,)."""

    def best_signs(self) -> np.ndarray:
        # Extended Infomax's rule (Lee, Girolami & Sejnowski 1999): ⟨sech² y⟩⟨y²⟩ - ⟨y tanh y⟩.
        stability = (1 - self.tanh_squares) * np.diag(self.covariance) - np.diag(self.tanh_products)
        return np.where(stability < 0, -1.0, 1.0)

    def loss(self, signs: np.ndarray) -> float:
        volume = np.linalg.slogdet(self.weights)[1]
        return float(np.trace(self.covariance) / 2 + signs @ self.log_cosh - volume)

    def gradient(self, signs: np.ndarray) -> np.ndarray:
        # The relative gradient ⟨ψ(y) yᵀ⟩ - I, with the score ψ = y + s tanh y.
        return (self.covariance + signs[:, None] * self.tanh_products - np.eye(len(signs))).ravel()


def minimise_loss(
    blocks: Blocks, weights: np.ndarray, max_iter: int, tol: float
) -> tuple[np.ndarray, int, bool]:
    """Return the weights reached from ``weights``, the steps made and whether ``tol`` was met."""
    point = _evaluate(blocks, weights)
    signs = point.best_signs()
    sign_changes = np.zeros(len(signs), int)
    memory, reach = Memory(), 1.0
    for n_steps in range(max_iter + 1):
        changing = (point.best_signs() != signs) & (sign_changes < _MOST_SIGN_CHANGES)
        if changing.any():
            signs = np.where(changing, -signs, signs)
            sign_changes += changing
            memory = Memory()  # other signs make another loss
        gradient = point.gradient(signs)
        converged = bool(np.abs(gradient).max() < tol)
        if converged or n_steps == max_iter:
            break
        if n_steps % _STEPS_PER_CURVATURE == 0 or n_steps in (1, 2, 4):
            slopes = _slope_products(blocks, point.weights)
        # ⟨ψ′(y_i) y_k²⟩, and one more on the diagonal.
        curvature = np.diag(point.covariance) + signs[:, None] * slopes + np.eye(len(signs))
        precondition = partial(_precondition, curvature)
        step = memory.descent(gradient, precondition)
        found = _search(blocks, point, signs, step * min(1, reach / np.abs(step).max()))
        if found is None:
            # The direction failed: forget its history, and go straight down the gradient.
            memory = Memory()
            found = _search(blocks, point, signs, -gradient / max(1, np.abs(gradient).max()))
        if found is None:
            break
        point, step = found
        reach = min(1, _GROWTH * np.abs(step).max())
        memory = memory.remember(step, point.gradient(signs) - gradient, _MEMORY)
    return point.weights, n_steps, converged


def _precondition(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    return solve_pairs(curvature, gradient.reshape(curvature.shape)).ravel()


def _search(
    blocks: Blocks, point: _Point, signs: np.ndarray, step: np.ndarray
) -> tuple[_Point, np.ndarray] | None:
    """Halve ``step`` until it lowers the loss."""
    loss, gradient = point.loss(signs), point.gradient(signs)
    for _ in range(_HALVINGS):
        trial = _evaluate(blocks, point.weights + step.reshape(len(signs), -1) @ point.weights)
        rise = trial.loss(signs) - loss
        if abs(rise) < _LOSS_NOISE_PER_SOURCE * len(signs):
            # Rounding hides so small a change of the loss, but the slopes at both ends give it.
            rise = step @ (gradient + trial.gradient(signs)) / 2
        if rise < 0:
            return trial, step
        step = step / 2
    return None


def _evaluate(blocks: Blocks, weights: np.ndarray) -> _Point:
    weights = as_single(weights)
    products, sums = np.zeros(weights.shape), np.zeros((2, len(weights)))
    for sources, span in blocks.sweep(weights, products):
        infomax_pass(sources, span.stop - span.start, sums)
    return _Point(
        weights,
        covariance=weights @ blocks.moments @ weights.T,
        tanh_products=products @ weights.T / blocks.n_samples,
        log_cosh=sums[0] * np.log(2) / blocks.n_samples,
        tanh_squares=sums[1] / blocks.n_samples,
    )


def _slope_products(blocks: Blocks, weights: np.ndarray) -> np.ndarray:
    """Return ⟨tanh′(y_i) y_k²⟩."""
    products, unused = np.zeros(weights.shape), np.zeros((2, len(weights)))
    for sources, _ in blocks.sweep(weights):
        squares = np.square(sources)
        infomax_pass(sources, BLOCK, unused)
        products += (1 - np.square(sources)) @ squares.T
    return products / blocks.n_samples
