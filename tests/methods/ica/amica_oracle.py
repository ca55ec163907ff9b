"""AMICA in plain float64 NumPy, straight from its formulas: what the tuned kernel must equal."""

import numpy as np
from scipy.special import digamma, gammaln, logsumexp


def expectations(x, weights, centre, alpha, mu, beta, rho):
    """Return the means that the updates need, for whitened data ``x`` (axis, time)."""
    b = weights @ (x - centre[:, None])
    alpha, mu, beta, rho = (values[:, :, None] for values in (alpha, mu, beta, rho))
    y = beta * (b[:, None] - mu)
    y = np.copysign(np.hypot(y, 1e-6), y)
    power = np.abs(y) ** rho
    log_densities = np.log(alpha * beta / 2) - gammaln(1 + 1 / rho) - power
    log_mixtures = logsumexp(log_densities, axis=1)
    u = np.exp(log_densities - log_mixtures[:, None])
    phi = rho * power / y
    return {
        "likelihoods": np.linalg.slogdet(weights)[1] + log_mixtures.sum(axis=0),
        "gradient": np.eye(len(b)) - (u * beta * phi).sum(axis=1) @ b.T / b.shape[1],
        "mean": x.mean(axis=1),
        "variance": (b**2).mean(axis=1),
        "share": u.mean(axis=2),
        "score": (u * phi).mean(axis=2),
        "score_over_y": (u * phi / y).mean(axis=2),
        "score_times_y": (u * phi * y).mean(axis=2),
        "log_moment": (u * power * np.log(power)).mean(axis=2),
        "location_information": (u * phi**2).mean(axis=2),
        "scale_information": (u * (phi * y - 1) ** 2).mean(axis=2),
    }


def fit(x, start, n_iter, n_reject):
    """Return weights, likelihoods and kept samples. Valid below 100 iterations without a fall."""
    weights, centre, alpha, mu, beta, rho = vars(start).values()
    mixing, n = np.linalg.inv(weights), len(x)
    kept, history, rate = np.ones(x.shape[1], bool), [], 0.05
    for iteration in range(1, n_iter + 1):
        e = expectations(x[:, kept], np.linalg.inv(mixing), centre, alpha, mu, beta, rho)
        history.append(e["likelihoods"].mean() / n)
        direction, ceiling = e["gradient"], 0.05
        if iteration >= 50:
            g, variance = e["gradient"], e["variance"]
            kappa = (beta**2 * e["location_information"]).sum(axis=1)
            lam = (e["scale_information"] + (mu * beta) ** 2 * e["location_information"]).sum(1)
            newton, definite = np.diag(np.diag(g) / lam), True
            for i, k in zip(*np.nonzero(1 - np.eye(n)), strict=True):
                denominator = variance[i] * kappa[k] * variance[k] * kappa[i] - 1
                newton[i, k] = (variance[i] * kappa[k] * g[i, k] - g[k, i]) / denominator
                definite &= denominator > 0
            if definite:
                direction, ceiling = newton, 1.0
        rate = min(ceiling, rate + min(0.1, rate))
        mixing = mixing - rate * mixing @ direction
        alpha, centre = e["share"], e["mean"]
        mu = mu + e["score"] / (beta * e["score_over_y"])
        beta = (beta * np.sqrt(alpha / e["score_times_y"])).clip(1e-8, 100)
        rho = (rho + 0.05 * (1 - rho * e["log_moment"] / (digamma(1 + 1 / rho) * alpha))).clip(1, 2)
        norms = np.linalg.norm(mixing, axis=0)
        mixing, mu, beta = mixing / norms, mu * norms[:, None], beta / norms[:, None]
        if iteration % 3 == 2 and iteration // 3 < n_reject:
            values = e["likelihoods"]
            kept[np.flatnonzero(kept)[values < values.mean() - 3 * values.std()]] = False
    return np.linalg.inv(mixing), np.array(history), kept
