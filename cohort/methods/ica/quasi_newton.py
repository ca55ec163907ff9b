"""Preconditioned L-BFGS directions, and the approximate Hessian of ICA that serves them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

_LEAST_CURVATURE = 0.01


@dataclass(frozen=True)
class Memory:
    """The latest steps and the changes of gradient that they brought: (step, parameter).

    The oldest comes first.
    """

    steps: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    changes: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def remember(self, step: np.ndarray, change: np.ndarray, most: int) -> "Memory":
        """Add a pair, unless the loss curves downward along it."""
        if step @ change <= 0:
            return self
        return Memory(
            np.vstack([*self.steps[1 - most :], step]),
            np.vstack([*self.changes[1 - most :], change]),
        )

    def descent(
        self, gradient: np.ndarray, precondition: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return the quasi-Newton step, by the two-loop recursion."""
        curvatures = np.einsum("ij,ij->i", self.steps, self.changes)
        shares = np.empty(len(curvatures))
        rest = gradient.copy()
        for k in reversed(range(len(shares))):
            shares[k] = self.steps[k] @ rest / curvatures[k]
            rest -= shares[k] * self.changes[k]
        ascent = precondition(rest)
        if len(shares):
            # The last step shows by what factor the preconditioner is off.
            ascent *= curvatures[-1] / (self.changes[-1] @ precondition(self.changes[-1]))
        for k in range(len(shares)):
            ascent += (shares[k] - self.changes[k] @ ascent / curvatures[k]) * self.steps[k]
        return -ascent


def solve_pairs(
    curvature: np.ndarray, gradient: np.ndarray, least: float = _LEAST_CURVATURE
) -> np.ndarray:
    """Divide a relative gradient by the Hessian that independent sources would give.

    That Hessian couples entry (i, k) with (k, i) alone, by the matrix
    ``[[curvature[i, k], 1], [1, curvature[k, i]]]``, whose eigenvalues are raised to ``least``.
    The diagonal of ``curvature`` is the whole second derivative by each source's scale.
    """
    # The smaller eigenvalue of each 2 x 2 matrix. Adding to the diagonal raises both alike.
    smallest = (curvature + curvature.T - np.hypot(curvature - curvature.T, 2)) / 2
    raised = curvature + (least - smallest).clip(0)
    solution = (raised.T * gradient - gradient.T) / (raised * raised.T - 1)
    np.fill_diagonal(solution, np.diag(gradient) / np.diag(curvature).clip(least))
    return solution
