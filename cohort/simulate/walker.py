"""The body of a walking person, as functions of time."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from cohort.simulate.head import Array

FEET = ("left", "right")
STANCE = 0.62
"""The share of a stride from heel strike to toe-off."""
_ROLL = 0.06  # the share of a stride in which the foot gains or loses the body's speed
_RADIUS = 6.0  # metres, of the circle walked over ground
# Seconds from the R peak, SD in seconds, and millivolts.
_ECG_WAVES = (
    (-0.16, 0.02, 0.12),  # P
    (-0.025, 0.008, -0.15),  # Q
    (0, 0.01, 1),  # R
    (0.03, 0.01, -0.25),  # S
    (0.24, 0.04, 0.3),  # T
)


@dataclass(frozen=True)
class Walker:
    """A foot stands still on the ground in mid-stance, and has the body's speed at each event."""

    strikes: Array
    """Heel strikes of both feet in seconds, alternating and left first."""
    speed: float
    treadmill: bool

    def heel_strikes(self, foot: str) -> Array:
        return self.strikes[FEET.index(foot) :: 2]

    def toe_offs(self, foot: str) -> Array:
        strikes = self.heel_strikes(foot)
        return strikes[:-1] + STANCE * np.diff(strikes)

    def pose(self, body: str, times: Array) -> tuple[Array, Array]:
        """Position (time, xyz) in metres and quaternion (time, xyzw) of a foot or ``head``."""
        if body == "head":
            steps = np.interp(times, self.strikes, np.arange(self.strikes.size))
            ahead, side, pitch = np.zeros((3, times.size))
            height = 1.7 - 0.02 * np.cos(2 * np.pi * steps)
        else:
            ahead, height, pitch = self._foot(body, times)
            side = np.full(times.size, 0.1 if body == "left" else -0.1)
        # A place on the floor is x + iy, so that turning it is a product.
        if self.treadmill:  # which stands at an angle to the room
            yaw = np.full(times.size, 0.5)
            place = (ahead + 1j * side) * np.exp(1j * yaw)
        else:
            yaw = (self.speed * times + ahead) / _RADIUS
            place = -1j * (_RADIUS - side) * np.exp(1j * yaw)
        turn = Rotation.from_euler("ZY", np.column_stack([yaw, pitch]))
        return np.column_stack([place.real, place.imag, height]), turn.as_quat(canonical=True)

    def _foot(self, foot: str, times: Array) -> tuple[Array, Array, Array]:
        """How far it is ahead of the body and above the floor (metres), and its pitch (radians)."""
        strikes = self.heel_strikes(foot)
        cycle = np.interp(times, strikes, np.arange(strikes.size))
        phase = cycle % 1
        # Speed over the ground in units of the body's: 1 at both events, and 1 on average.
        grid = np.linspace(0, 1, 2001)
        rolling = np.maximum(1 - grid / _ROLL, 1 - (STANCE - grid) / _ROLL).clip(0, 1)
        swinging = np.sin(np.pi * ((grid - STANCE) / (1 - STANCE)).clip(0))
        velocity = rolling + swinging * (1 - rolling.mean()) / swinging.mean()
        # What the foot gains on the body, in strides; it is furthest ahead about the heel strike.
        ahead = np.interp(phase, grid, np.cumsum(velocity - 1) / grid.size + STANCE / 2)
        # The heel rises before toe-off, and the sole is down only after the heel strike.
        lifted = ((phase - _ROLL) % 1 - STANCE + 2 * _ROLL) / (1 - STANCE + 2 * _ROLL)
        arc = np.sin(np.pi * lifted.clip(0)) ** 2
        return ahead * self.speed * np.diff(strikes).mean(), 0.05 + 0.12 * arc, 0.5 * arc


def make_walker(rng: np.random.Generator, duration: float, treadmill: bool) -> Walker:
    step_time = rng.uniform(0.5, 0.6)
    steps = step_time * (1 + 0.025 * rng.standard_normal(int(duration / 0.4) + 20))
    return Walker(np.cumsum(steps) - 4, rng.uniform(1.0, 1.4), treadmill)


def bumps(times: Array, centres: Array, width: float) -> Array:
    """A Gaussian of height one and SD ``width`` at each of the rising, well separated centres."""
    if centres.size < 2:
        return np.exp(-0.5 * ((times[:, None] - centres) / width) ** 2).sum(axis=1)
    after = np.searchsorted(centres, times).clip(1, centres.size - 1)
    neighbours = centres[np.array([after - 1, after])]  # only these two reach each time
    return np.exp(-0.5 * ((times - neighbours) / width) ** 2).sum(axis=0)


def ecg(times: Array, beats: Array) -> Array:
    """Volts: the P, Q, R, S and T waves."""
    waves = [size * bumps(times, beats + at, width) for at, width, size in _ECG_WAVES]
    return 1e-3 * np.sum(waves, axis=0)
