"""What can be set in a simulated recording."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cohort.errors import DataError, suggestion
from cohort.simulate import head

_SEGMENT_KINDS = ("movement", "jolt")


@dataclass(frozen=True)
class Dipole:
    """An extra brain source, for the ``dipoles`` of :func:`simulate_recording`.

    Parameters
    ----------
    position : (x, y, z)
        MNI coordinates in metres.
    orientation : (x, y, z), optional
        A direction in the same frame, of any length. By default, radial.
    amplitude : float
        RMS of its ongoing activity at the strongest channel, in volts.
    frequency : float
        The peak of its spectrum in Hz.

    Raises
    ------
    DataError
        If the position lies outside the brain, or the orientation is zero.

    Examples
    --------
    A rhythm of 20 Hz in the left motor cortex:

    >>> from cohort.simulate import Dipole, simulate_recording
    >>> motor = Dipole((-0.04, -0.02, 0.05), frequency=20)
    >>> recording = simulate_recording(duration=5, n_channels=19, dipoles=[motor])
    >>> source = recording.sources.index.get_loc("dipole_1")
    >>> recording.channels[recording.maps[:, source].argmax()]
    'C3'
    """

    position: tuple[float, float, float]
    orientation: tuple[float, float, float] | None = None
    amplitude: float = 12e-6
    frequency: float = 10.0

    def __post_init__(self) -> None:
        if np.shape(self.position) != (3,) or not head.eccentricity(self.position) < head.RADII[0]:
            raise DataError(
                f"a dipole at {self.position} lies outside the brain: "
                "give three MNI coordinates, in metres"
            )
        if self.orientation is not None and not np.any(self.orientation):
            raise DataError("a dipole's orientation must not be zero")


@dataclass(frozen=True)
class Settings:
    """The keywords of :func:`simulate_recording`, which documents them."""

    duration: float = 120.0
    sfreq: float = 250.0
    n_channels: int = 32
    channels: Sequence[str] | None = None
    seed: int = 0
    subject: int = 1
    run: int = 1
    n_sources: int | None = None
    dipoles: Sequence[Dipole] = ()
    erp: bool = True
    effect: float = 8e-6
    variability: float = 0.25
    alpha: bool = True
    alpha_change: float = -0.5
    blinks: bool = True
    eye_movements: bool = True
    muscle: bool = True
    line_noise: float | None = 50.0
    drift: bool = True
    bad_channels: int | Sequence[str] = 2
    bad_segments: int | Sequence[str] = 2

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Settings":
        allowed = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in allowed:
                raise TypeError(f"unknown setting {name!r}. {suggestion(name, allowed)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        least = {
            "duration": 1,
            "sfreq": 50,
            "seed": 0,
            "subject": 1,
            "run": 1,
            "n_sources": 0,
            "variability": 0,
            "alpha_change": -1,
        }
        for name, bound in least.items():
            value = getattr(self, name)
            if value is not None and not value >= bound:
                raise DataError(f"{name} must be at least {bound}, got {value}")
        if not self.names or len(set(self.names)) < len(self.names):
            raise DataError("channels must list at least one name, and none twice")

    @property
    def names(self) -> tuple[str, ...]:
        if self.channels is None:
            return head.cap(self.n_channels)
        return tuple(self.channels)

    @property
    def segment_kinds(self) -> list[str]:
        wanted = self.bad_segments
        if isinstance(wanted, int | np.integer):
            if wanted < 0:
                raise DataError(f"bad_segments must be at least 0, got {wanted}")
            return ["movement"] * wanted
        if isinstance(wanted, str):
            wanted = [wanted]
        kinds = list(wanted)
        for kind in kinds:
            if kind not in _SEGMENT_KINDS:
                raise DataError(
                    f"bad_segments: there is no {kind!r}. {suggestion(kind, _SEGMENT_KINDS)}"
                )
        return kinds

    @property
    def n_samples(self) -> int:
        return round(self.duration * self.sfreq)

    def subject_rng(self, purpose: str) -> np.random.Generator:
        """Draws that all runs of a subject share. Each purpose has its own stream."""
        return np.random.default_rng([self.seed, self.subject, 0, zlib.crc32(purpose.encode())])

    def run_rng(self, purpose: str) -> np.random.Generator:
        """Draws of this run alone. Runs count from 1, so none has the subject's stream."""
        entropy = [self.seed, self.subject, self.run, zlib.crc32(purpose.encode())]
        return np.random.default_rng(entropy)
