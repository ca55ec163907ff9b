"""Brain sources: ongoing activity, alpha, and the responses to an oddball task."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cohort.simulate import head, waves
from cohort.simulate.head import Array
from cohort.simulate.settings import Settings

CONDITIONS = ("standard", "target")
_TARGET_SHARE = 0.3
_INTERVAL = (1.2, 1.6)  # seconds between events
_RESPONSE_LENGTH = 1.0  # seconds

# MNI, metres.
_ALPHA_POSITIONS = {"alpha_left": (-0.022, -0.075, 0.015), "alpha_right": (0.022, -0.075, 0.015)}
_N1_POSITION = (0.0, 0.005, 0.045)
_P3_POSITION = (0.0, -0.052, 0.042)
_N_DIFFUSE = 150  # sources in the background


@dataclass
class Source:
    """Anything with one scalp map and one time course."""

    name: str
    kind: str
    map: Array
    """One at the strongest channel."""
    activity: Array
    """Volts at that channel."""
    position: Array = field(default_factory=lambda: np.full(3, np.nan))
    orientation: Array = field(default_factory=lambda: np.full(3, np.nan))


def oddball_events(settings: Settings) -> pd.DataFrame:
    rng = settings.run_rng("events")
    times = 0.8 + np.cumsum(rng.uniform(*_INTERVAL, int(settings.duration)))
    samples = np.round(times[times < settings.duration - 2.5] * settings.sfreq).astype(np.int64)
    is_target = rng.permutation(len(samples)) < round(_TARGET_SHARE * len(samples))
    labels = np.array(CONDITIONS, dtype=object)[is_target.astype(int)]
    return pd.DataFrame({"onset": samples / settings.sfreq, "sample": samples, "label": labels})


def response_times(settings: Settings) -> Array:
    return np.arange(round(_RESPONSE_LENGTH * settings.sfreq)) / settings.sfreq


def _source(
    name: str, sensors: Array, position: Array, orientation: Array, activity: Array
) -> Source:
    orientation = orientation / np.linalg.norm(orientation)
    scalp_map = head.unit_peak(head.brain_maps(sensors, position[None], orientation[None]))[:, 0]
    return Source(name, "brain", scalp_map, activity, position, orientation)


def _placed_near(
    name: str, settings: Settings, sensors: Array, usual: tuple[float, ...], activity: Array
) -> Source:
    """A roughly radial source, a few millimetres from where it usually is."""
    shift, tilt = settings.subject_rng(f"{name} place").uniform(-1, 1, (2, 3))
    spread = min(settings.variability, 0.5)
    position = np.array(usual) + 0.02 * spread * shift
    return _source(name, sensors, position, head.outward(position) + spread * tilt, activity)


def _cortical_points(rng: np.random.Generator, count: int) -> Array:
    """Points (count, 3) in the upper half of the head, at 50 to 75 % of its radius."""
    # Even heights give an even spread over a sphere.
    heights, azimuths = rng.uniform(0.0, 1.0, count), rng.uniform(0, 2 * np.pi, count)
    rings = np.sqrt(1 - heights**2)
    directions = np.column_stack([rings * np.cos(azimuths), rings * np.sin(azimuths), heights])
    centre, radius = head.sphere()
    return centre + radius * rng.uniform(0.5, 0.75, (count, 1)) * directions


def ongoing_sources(settings: Settings, sensors: Array) -> list[Source]:
    """Sources at random places, and those that the caller planted."""
    count = settings.n_sources
    if count is None:
        count = min(len(sensors) // 2, 30)
    sources = []
    for number in range(1, count + 1):
        name = f"brain_{number}"
        rng = settings.subject_rng(name)
        position = _cortical_points(rng, 1)[0]
        orientation = head.outward(position) + 0.6 * rng.standard_normal(3)
        # Volts, Hz, and the peak's height over the 1/f spectrum.
        amplitude, frequency, height = rng.uniform(low=(3e-6, 6, 2), high=(7e-6, 12, 10))
        activity = amplitude * waves.rhythm(settings.run_rng(name), settings, frequency, height)
        sources.append(_source(name, sensors, position, orientation, activity))
    for number, dipole in enumerate(settings.dipoles):
        name, position = f"dipole_{number + 1}", np.array(dipole.position, dtype=float)
        if dipole.orientation is not None:
            orientation = np.array(dipole.orientation, float)
        elif head.eccentricity(position) > 1e-6:
            orientation = head.outward(position)
        else:
            orientation = np.array([0.0, 0.0, 1.0])  # at the very centre, no direction is radial
        activity = waves.rhythm(settings.run_rng(name), settings, dipole.frequency, 10)
        sources.append(_source(name, sensors, position, orientation, dipole.amplitude * activity))
    return sources


def alpha_sources(settings: Settings, sensors: Array, events: pd.DataFrame) -> list[Source]:
    """Two occipital rhythms whose amplitude changes from 0.3 to 0.7 s after each target."""
    times = response_times(settings)
    # It rises from 0.1 to 0.3 s, and falls from 0.7 to 0.9 s.
    ramp = (np.minimum(times - 0.1, 0.9 - times) / 0.2).clip(0, 1)
    plateau = np.sin(np.pi / 2 * ramp) ** 2
    gain = np.ones(settings.n_samples)
    for sample in events["sample"][events["label"] == "target"]:
        waves.add_at(gain, sample, settings.alpha_change * plateau)
    pace, size = settings.subject_rng("alpha").standard_normal(2).clip(-2, 2) * settings.variability
    sources = []
    for name, usual in _ALPHA_POSITIONS.items():
        activity = waves.rhythm(settings.run_rng(name), settings, 10 * np.exp(0.3 * pace), 60)
        activity *= 9e-6 * np.exp(size) * gain
        sources.append(_placed_near(name, settings, sensors, usual, activity))
    return sources


def evoked_sources(
    settings: Settings, sensors: Array, events: pd.DataFrame
) -> tuple[list[Source], dict[str, Array]]:
    """An N1 and a P3 source, and each condition's mean response (channel, time)."""
    times = response_times(settings)
    size, effect, delay = settings.subject_rng("erp").standard_normal(3) * settings.variability

    def bump(latency: float, width: float) -> Array:
        return np.exp(-0.5 * ((times - latency) / width) ** 2)

    n1 = np.exp(size) * (-4e-6 * bump(0.1, 0.02) + 2.5e-6 * bump(0.18, 0.03))
    p3 = bump(0.35 + 0.06 * np.clip(delay, -1, 1), 0.065)
    standard = 2e-6 * np.exp(size)
    # The usual position, and the response in volts to a standard and to a target.
    responses = {
        "n1": (_N1_POSITION, n1, n1),
        "p3": (_P3_POSITION, standard * p3, (standard + settings.effect * (1 + effect)) * p3),
    }
    sources, erp = [], {label: np.zeros((len(sensors), len(times))) for label in CONDITIONS}
    for name, (usual, *shapes) in responses.items():
        rng = settings.run_rng(name)
        source = _placed_near(name, settings, sensors, usual, waves.rhythm(rng, settings, 9, 4))
        source.activity *= 4e-6
        for label, shape in zip(CONDITIONS, shapes, strict=True):
            samples = events["sample"][events["label"] == label]
            # Trials differ in size, and their mean is exactly the planted response.
            gains = rng.gamma(10.0, size=len(samples))
            for sample, gain in zip(samples, gains, strict=True):
                waves.add_at(source.activity, sample, gain / gains.mean() * shape)
            erp[label] += np.outer(source.map, shape)
        sources.append(source)
    return sources, erp


def background(settings: Settings, sensors: Array) -> Array:
    """What no decomposition can separate: many weak Gaussian sources, and amplifier noise."""
    rng = settings.subject_rng("diffuse")
    positions = _cortical_points(rng, _N_DIFFUSE)
    maps = head.brain_maps(sensors, positions, rng.standard_normal((_N_DIFFUSE, 3)))
    # One noise per channel, mixed to the same covariance, stands for them all.
    variances, axes = np.linalg.eigh(maps @ maps.T)
    mixing = (axes * np.sqrt(variances.clip(0) / variances.mean())) @ axes.T
    rng = settings.run_rng("diffuse")
    data = 2.5e-6 * mixing @ waves.coloured(rng, settings, waves.aperiodic, len(sensors))
    for channel in data:
        channel += 0.6e-6 * rng.standard_normal(settings.n_samples)
    return data
