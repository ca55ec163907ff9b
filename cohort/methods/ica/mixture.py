"""AMICA's model, and the means over samples that every update of it needs.

Source i is ``b_i = (weights @ (x - centre))_i`` for whitened data x. Its density is a mixture of
three generalised Gaussians, Σ_j α β exp(-|y|^ρ) / 2Γ(1 + 1/ρ) with y = β(b_i - μ).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gamma, gammaln

from cohort.methods.ica.blocks import Blocks, as_single, block_buffer
from cohort.methods.ica.kernels import N_DENSITY_SUMS, N_WORK_ROWS, amica_pass

# The bounds of the authors' program. ρ = 1 is a Laplace density, and ρ = 2 a Gaussian.
BETA_RANGE = (1e-8, 100.0)
RHO_RANGE = (1.0, 2.0)
# A tenth of the authors' perturbations: enough to break ties, and the seed matters far less.
_MAP_JITTER = 0.0005
_DENSITY_JITTER = 0.005


@dataclass(frozen=True)
class Model:
    """``weights`` is (source, axis) and ``centre`` (axis,); the rest is (source, density)."""

    weights: np.ndarray
    centre: np.ndarray
    alpha: np.ndarray
    mu: np.ndarray
    beta: np.ndarray
    rho: np.ndarray

    def __post_init__(self) -> None:
        # Rounding depends on the memory order, which a stored checkpoint does not keep.
        for name, values in vars(self).items():
            object.__setattr__(self, name, np.ascontiguousarray(values))

    @classmethod
    def draw(cls, rank: int, seed: int) -> "Model":
        """Return the start: the whitened axes and three densities, slightly perturbed."""
        rng = np.random.default_rng(seed)
        mixing = rng.uniform(-_MAP_JITTER, _MAP_JITTER, (rank, rank))
        np.fill_diagonal(mixing, 1)
        return cls(
            weights=np.linalg.inv(mixing / np.linalg.norm(mixing, axis=0)),
            centre=np.zeros(rank),
            alpha=np.full((rank, 3), 1 / 3),
            mu=np.array([-1, 0, 1]) + rng.uniform(-_DENSITY_JITTER, _DENSITY_JITTER, (rank, 3)),
            beta=1 + rng.uniform(-_DENSITY_JITTER, _DENSITY_JITTER, (rank, 3)),
            rho=np.full((rank, 3), 1.5),
        )

    def with_unit_maps(self) -> "Model":
        """Return the same model, scaled so that the mixing matrix has columns of unit length."""
        norms = np.linalg.norm(np.linalg.inv(self.weights), axis=0)[:, None]
        return replace(
            self, weights=self.weights * norms, mu=self.mu * norms, beta=self.beta / norms
        )

    def variances(self) -> np.ndarray:
        """Return each source's variance under its density."""
        # A generalised Gaussian has the variance Γ(3/ρ) / Γ(1/ρ)β².
        spread = gamma(3 / self.rho) / gamma(1 / self.rho) / self.beta**2
        return np.sum(self.alpha * (self.mu**2 + spread), axis=1)

    def log_peaks(self) -> np.ndarray:
        """Return the logarithm of each weighted density at its centre."""
        return np.log(self.alpha * self.beta / 2) - gammaln(1 + 1 / self.rho)


@dataclass(frozen=True)
class Statistics:
    """Means over the kept samples.

    u is a density's posterior share, and φ = ρ sign(y) |y|^(ρ-1) its score.
    """

    likelihoods: np.ndarray
    """Of each sample, for the whitened data."""
    gradient: np.ndarray
    """I - ⟨g bᵀ⟩, with g_i = Σ_j uβφ."""
    mean: np.ndarray
    """⟨x⟩."""
    variance: np.ndarray
    """⟨b²⟩."""
    share: np.ndarray
    """⟨u⟩."""
    score: np.ndarray
    """⟨uφ⟩."""
    score_over_y: np.ndarray
    """⟨uφ/y⟩."""
    score_times_y: np.ndarray
    """⟨uφy⟩."""
    log_moment: np.ndarray
    """⟨u |y|^ρ ln |y|^ρ⟩."""
    location_information: np.ndarray
    """⟨uφ²⟩."""
    scale_information: np.ndarray
    """⟨u(φy - 1)²⟩."""

    @property
    def likelihood(self) -> float:
        """The mean log-likelihood per sample and source."""
        return float(self.likelihoods.mean() / len(self.gradient))


def gather(blocks: Blocks, model: Model) -> Statistics:
    """Make one pass over the data."""
    # All that follows describes the model as rounded, so that rounding moves the likelihood
    # only as far as any other small step does.
    weights = as_single(model.weights)
    model = replace(model, beta=as_single(model.beta), rho=as_single(model.rho))
    rank, rho = len(weights), model.rho
    # The blocks are not centred, so the centre goes into each density's location.
    offsets = weights @ model.centre
    peaks = model.log_peaks() / np.log(2)  # the kernel's logarithms are to base 2
    shifts = model.beta * (model.mu + offsets[:, None])
    densities = np.stack([shifts, model.beta, rho / 2, peaks], axis=-1)
    densities = densities.astype(np.float32, order="C")

    products, sums = np.zeros((rank, rank)), np.zeros((N_DENSITY_SUMS, rank, 3))
    likelihoods, work = np.zeros(blocks.n_samples), block_buffer(N_WORK_ROWS)
    for sources, span in blocks.sweep(weights, products):
        amica_pass(sources, densities, work, sums, likelihoods[span])
    # Each is (source, density), in the order that `amica_pass` gives. With p = |y|^ρ, φ is ρp/y.
    share, slope, curvature, power, log_power, slope_squared, power_squared = (
        sums / blocks.n_samples
    )

    rounded_off = np.sum(share * (peaks - as_single(peaks)))
    mean_scores = np.sum(model.beta * rho * slope, axis=1)
    second_moments = np.sum(weights @ blocks.moments * weights, axis=1)
    # ln p(x) = ln|det W| + Σ_i ln p_i(b_i)
    log_determinant = np.linalg.slogdet(weights)[1]
    # The products are with uncentred sources, which the last term makes good.
    uncentred = products @ weights.T / blocks.n_samples
    gradient = np.eye(rank) - uncentred + np.outer(mean_scores, offsets)
    return Statistics(
        likelihoods=(likelihoods + rounded_off) * np.log(2) + log_determinant,
        gradient=gradient,
        mean=blocks.mean,
        variance=second_moments - 2 * offsets * (weights @ blocks.mean) + offsets**2,
        share=share,
        score=rho * slope,
        score_over_y=rho * curvature,
        score_times_y=rho * power,
        log_moment=rho / 2 * np.log(2) * log_power,
        location_information=rho**2 * slope_squared,
        scale_information=rho**2 * power_squared - 2 * rho * power + share,
    )


def pair_curvature(model: Model, statistics: Statistics) -> np.ndarray:
    """Return the Newton terms (source, source): κ_i σ_k² at (i, k), and λ_i on the diagonal.

    σ_i² = ⟨b_i²⟩, κ_i = Σ_j β²⟨uφ²⟩ and λ_i = Σ_j ⟨u(φy - 1)²⟩ + μ²β²⟨uφ²⟩.
    """
    information = model.beta**2 * statistics.location_information
    curvature = np.outer(information.sum(axis=1), statistics.variance)
    scales = np.sum(statistics.scale_information + model.mu**2 * information, axis=1)
    np.fill_diagonal(curvature, scales)
    return curvature
