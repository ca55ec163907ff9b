"""The loops over samples, in single precision and written so that they vectorise.

They share a file with their exp and log because numba's cache only notices changes in the file
that holds the kernel.
"""

import numpy as np
from numpy import float32, int32

from cohort.methods.compiled import kernel

_FAST = {"contract", "nnan", "nsz"}
# Sums may be reordered, which lets them vectorise; the terms of a polynomial may not.
_kernel = kernel(fastmath=_FAST | {"reassoc"}, error_model="numpy")
_inlined = kernel(fastmath=_FAST, error_model="numpy", forceinline=True)

N_DENSITY_SUMS = 7
N_WORK_ROWS = 14

_ONE, _TWO, _LOG2_E = float32(1), float32(2), float32(np.log2(np.e))
# Added to y², by which AMICA's updates divide.
_GUARD = float32(1e-12)
# Smaller powers of two change no sum, and their products would be slow denormal numbers.
_LEAST_EXPONENT = float32(-40)
_SOURCES_PER_LOGARITHM = 16
_ROOT_HALF_BITS = 0x3F3504F3  # 1/√2 as a float32
_MANTISSA_BITS = 23
# Minimax fits of (2^f - 1)/f for |f| <= 1/2 and of log2(1 + z)/z for 1 + z in [1/√2, √2].
_E1, _E2, _E3, _E4 = np.array([0.693124185, 0.240240988, 0.0559065012, 0.00958287123], float32)
_L1, _L2, _L3, _L4, _L5, _L6 = np.array(
    [1.44271349, -0.721131809, 0.479347618, -0.367490721, 0.322159353, -0.206594101], float32
)


@_inlined
def _exp2(x: float32) -> float32:
    """2^x within 3e-6 of its value, for |x| < 126."""
    whole = np.rint(x)
    f = x - whole
    power = _ONE + f * (_E1 + f * (_E2 + f * (_E3 + f * _E4)))
    # 2^x = 2^f · 2^whole, and the second factor is an addition to the exponent's bits.
    return int32(float32(power).view(int32) + (int32(whole) << _MANTISSA_BITS)).view(float32)


@_inlined
def _log2(x: float32) -> float32:
    """log2(x) within 3e-6 and a rounding, for positive x."""
    # x = 2^exponent · (1 + z), split so that z is as near to zero as can be.
    bits = float32(x).view(int32)
    exponent = int32(int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
    z = int32(bits - (exponent << _MANTISSA_BITS)).view(float32) - _ONE
    tail = _L4 + z * (_L5 + z * _L6)
    return float32(exponent) + z * (_L1 + z * (_L2 + z * (_L3 + z * tail)))


@_kernel
def infomax_pass(sources: np.ndarray, n_samples: int, sums: np.ndarray) -> None:
    """Replace ``sources`` (source, time) by tanh y, and add to ``sums`` (2, source).

    The sums are of log2(2 cosh y) and of tanh² y.
    """
    for i in range(len(sources)):
        row = sources[i]
        log_cosh = squares = float32(0)
        for t in range(n_samples):
            # With d = exp(-2|y|): tanh|y| = (1 - d)/(1 + d), and 2 cosh y = exp|y| · (1 + d).
            size = abs(row[t]) * _LOG2_E
            decay = _exp2(max(-_TWO * size, _LEAST_EXPONENT))
            tanh = (_ONE - decay) / (_ONE + decay)
            log_cosh += size + _log2(_ONE + decay)
            squares += tanh * tanh
            row[t] = np.copysign(tanh, row[t])
        sums[0, i] += log_cosh
        sums[1, i] += squares


@_kernel
def amica_pass(
    sources: np.ndarray,
    densities: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
    likelihood: np.ndarray,
) -> None:
    """Replace ``sources`` by their scores, and gather every statistic of their densities.

    Parameters
    ----------
    sources : float32 array, shape (source, at least as many as ``likelihood``)
    densities : float32 array, shape (source, 3, 4)
        Each density's βμ, β and ρ/2, for y = β(b - μ), and log2 of its weighted peak.
    work : float32 array, shape (N_WORK_ROWS, at least as many as ``likelihood``)
    sums : float64 array, shape (N_DENSITY_SUMS, source, 3)
        With u a density's posterior share and p = |y|^ρ, this gains the sums of
        u, up/y, up/y², up, up·log2 y², up²/y² and up².
    likelihood : float64 array, shape (time,)
        Gains log2 of the sources' joint density.
    """
    n_sources, n_samples = len(sources), len(likelihood)
    # The rows of work, three each for the three densities: log2 y² from row 0, p from row 3,
    # y from row 6 and u from row 9. The last two rows carry the likelihood from source to source.
    peaks, products = work[12], work[13]
    for t in range(n_samples):
        peaks[t], products[t] = 0, 1
    # Several short loops over a row in the cache are faster than one long chain of operations.
    for i in range(n_sources):
        row = sources[i]
        m0, m1, m2 = densities[i, 0, 0], densities[i, 1, 0], densities[i, 2, 0]
        b0, b1, b2 = densities[i, 0, 1], densities[i, 1, 1], densities[i, 2, 1]
        l0, l1, l2, y0, y1, y2 = work[0], work[1], work[2], work[6], work[7], work[8]
        for t in range(n_samples):
            first, second, third = b0 * row[t] - m0, b1 * row[t] - m1, b2 * row[t] - m2
            y0[t], l0[t] = first, _log2(first * first + _GUARD)
            y1[t], l1[t] = second, _log2(second * second + _GUARD)
            y2[t], l2[t] = third, _log2(third * third + _GUARD)
        for j in range(3):
            # p = |y|^ρ = 2^(ρ/2 · log2 y²)
            half_rho, logs, powers = densities[i, j, 2], work[j], work[3 + j]
            for t in range(n_samples):
                powers[t] = _exp2(half_rho * logs[t])

        # q is log2 of a weighted density. The largest is taken out, so that none underflows.
        c0, c1, c2 = densities[i, 0, 3], densities[i, 1, 3], densities[i, 2, 3]
        p0, p1, p2, u0, u1, u2 = work[3], work[4], work[5], work[9], work[10], work[11]
        for t in range(n_samples):
            q0, q1, q2 = c0 - _LOG2_E * p0[t], c1 - _LOG2_E * p1[t], c2 - _LOG2_E * p2[t]
            peak = max(q0, q1, q2)
            e0 = _exp2(max(q0 - peak, _LEAST_EXPONENT))
            e1 = _exp2(max(q1 - peak, _LEAST_EXPONENT))
            e2 = _exp2(max(q2 - peak, _LEAST_EXPONENT))
            total = e0 + e1 + e2
            peaks[t] += peak
            products[t] *= total
            part = _ONE / total
            u0[t], u1[t], u2[t] = e0 * part, e1 * part, e2 * part
            row[t] = 0

        for j in range(3):
            # βρ, since the source's score is g = Σ_j uβφ and φ = ρp/y.
            gain = _TWO * densities[i, j, 1] * densities[i, j, 2]
            logs, powers, ys, shares = work[j], work[3 + j], work[6 + j], work[9 + j]
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = float32(0)
            for t in range(n_samples):
                weighted = shares[t] * powers[t]
                curvature = weighted / (ys[t] * ys[t] + _GUARD)
                slope = curvature * ys[t]
                s0 += shares[t]
                s1 += slope
                s2 += curvature
                s3 += weighted
                s4 += weighted * logs[t]
                s5 += curvature * powers[t]
                s6 += weighted * powers[t]
                row[t] += gain * slope
            for k, value in enumerate((s0, s1, s2, s3, s4, s5, s6)):
                sums[k, i, j] += value

        # One logarithm serves many sources: each total is between 1 and 3.
        if (i + 1) % _SOURCES_PER_LOGARITHM == 0 or i + 1 == n_sources:
            for t in range(n_samples):
                likelihood[t] += peaks[t] + _log2(products[t])
                peaks[t], products[t] = 0, 1
