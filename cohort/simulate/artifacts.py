"""Eyes, muscles, the mains, and faults of electrodes."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from cohort.errors import DataError, suggestion
from cohort.simulate import head, waves
from cohort.simulate.brain import Source
from cohort.simulate.head import Array
from cohort.simulate.settings import Settings

_EYES = np.array([[-0.032, 0.052, -0.032], [0.032, 0.052, -0.032]])  # MNI, metres
_BLINK_RISE = 0.1  # seconds from onset to peak
_MUSCLES = {"muscle_left": "FT7", "muscle_right": "TP8"}
_SEGMENT_LENGTH = 1.0  # seconds


def _eye_source(name: str, sensors: Array, direction: Array, activity: Array) -> Source:
    """Both eyes as dipoles. Amplitudes hold on a full cap, wherever the channels are."""
    direction = direction / np.linalg.norm(direction)
    moments = np.tile(direction, (2, 1))
    scalp_map = head.outer_maps(sensors, _EYES, moments).sum(axis=1)
    full = head.outer_maps(head.electrodes(head.cap(19)), _EYES, moments).sum(axis=1)
    peak = np.abs(scalp_map).max()
    activity = activity * peak / np.abs(full).max()
    return Source(name, "eye", scalp_map / peak, activity, _EYES.mean(axis=0), direction)


def blinks(settings: Settings, sensors: Array) -> tuple[Source, Array]:
    """About 15 blinks a minute, and the times of their peaks."""
    rng = settings.run_rng("blinks")
    size, tilt = settings.subject_rng("blinks").uniform(-1, 1, 2) * min(settings.variability, 1)
    starts = waves.onsets(rng, settings, shortest=1.0, mean=4.0, margin=1.0)
    rise = round(_BLINK_RISE * settings.sfreq)
    phase = np.arange(6 * rise) / rise
    activity = np.zeros(settings.n_samples)
    for start in starts:
        # The lid closes faster than it opens.
        shape = (phase * np.exp(1 - phase)) ** rng.uniform(3, 5)
        height = 150e-6 * np.exp(size + 0.2 * rng.standard_normal())
        waves.add_at(activity, start, height * shape)
    source = _eye_source("blink", sensors, np.array([0.0, 0.8 + 0.4 * tilt, 1.0]), activity)
    return source, (starts + rise) / settings.sfreq


def eye_movements(settings: Settings, sensors: Array) -> Source:
    """Small saccades about the fixation point, and now and then a glance to one side."""
    rng = settings.run_rng("eye movements")
    gaze = np.zeros(settings.n_samples)  # degrees
    for start in waves.onsets(rng, settings, shortest=0.25, mean=0.8, margin=0.0):
        gaze[start:] = rng.normal(0, 1.0)
    for start in waves.onsets(rng, settings, shortest=2.0, mean=8.0, margin=1.0):
        length = round(rng.uniform(0.4, 1.5) * settings.sfreq)
        gaze[start : start + length] += rng.choice([-1, 1]) * rng.uniform(5, 20)
    # 4 µV for each degree; the smoothing gives a saccade its few tens of milliseconds.
    activity = 4e-6 * gaussian_filter1d(gaze, 0.012 * settings.sfreq)
    return _eye_source("eye_movement", sensors, np.eye(3)[0], activity)


def muscles(settings: Settings, sensors: Array) -> list[Source]:
    """Two muscles under the scalp at the sides of the head, tense in bursts."""
    centre, radius = head.sphere()
    sources = []
    for name, electrode in _MUSCLES.items():
        shift, fibres = settings.subject_rng(name).standard_normal((2, 3))
        radial = head.outward(head.electrodes([electrode])[0] + 0.008 * shift)
        position, direction = centre + 0.88 * radius * radial, radial + 0.5 * fibres
        direction /= np.linalg.norm(direction)
        scalp_map = head.unit_peak(head.outer_maps(sensors, position[None], direction[None]))[:, 0]
        rng = settings.run_rng(name)
        # Broad-band, from about 30 to 120 Hz.
        noise = waves.coloured(rng, settings, lambda f: f**2 / (f**2 + 900) / (1 + (f / 120) ** 4))
        activity = 6e-6 * noise[0] * waves.envelope(rng, settings, depth=0.6, rate=0.3)
        sources.append(Source(name, "muscle", scalp_map, activity, position, direction))
    return sources


def line_noise(settings: Settings, frequency: float) -> Source:
    """The mains, picked up by each electrode according to its impedance."""
    rng = settings.run_rng("line")
    phase = 2 * np.pi * (frequency * np.arange(settings.n_samples) / settings.sfreq + rng.random())
    activity = 8e-6 * np.sin(phase) * waves.envelope(rng, settings, depth=0.1, rate=0.1)
    gains = settings.subject_rng("line").uniform(0.2, 1.0, len(settings.names))
    return Source("line_noise", "line_noise", head.unit_peak(gains), activity)


def add_drift(data: Array, settings: Settings) -> None:
    """Each electrode's offset, and its slow wandering."""
    rng = settings.run_rng("drift")
    data += 4e-6 * waves.coloured(rng, settings, lambda f: 1 / (1 + (f / 0.05) ** 4), len(data))
    data += rng.normal(0, 20e-6, (len(data), 1))


def add_bad_channels(data: Array, settings: Settings) -> dict[str, str]:
    """Make channels noisy and popping by turns, and say which is which."""
    names, wanted = settings.names, settings.bad_channels
    if isinstance(wanted, int | np.integer):
        if not 0 <= wanted <= len(names):
            raise DataError(f"bad_channels must be from 0 to {len(names)}, got {wanted}")
        order = settings.subject_rng("bad channels").permutation(len(names))
        wanted = [names[index] for index in order[:wanted]]
    if isinstance(wanted, str):
        wanted = [wanted]
    faults = {}
    for number, name in enumerate(wanted):
        if name not in names:
            raise DataError(f"bad_channels: there is no {name!r}. {suggestion(name, names)}")
        rng = settings.run_rng(f"bad {name}")
        if number % 2 == 0:
            faults[name] = "noisy"
            fault = 50e-6 * waves.coloured(rng, settings, lambda f: 1 / (1 + f / 10))[0]
        else:
            faults[name] = "popping"
            fault = _pops(rng, settings)
        data[names.index(name)] += fault
    return faults


def _pops(rng: np.random.Generator, settings: Settings) -> Array:
    """Jumps of 200 to 600 µV, each of which dies away with a time constant of 0.15 s."""
    jumps = np.zeros(settings.n_samples)
    certain = rng.integers(len(jumps))  # so that even a short recording has one
    starts = np.r_[certain, waves.onsets(rng, settings, shortest=1.0, mean=6.0, margin=0.1)]
    jumps[starts] = rng.choice([-1, 1], len(starts)) * rng.uniform(2e-4, 6e-4, len(starts))
    decay = np.exp(-1 / (0.15 * settings.sfreq))
    return lfilter([1.0], [1.0, -decay], jumps)


def add_bad_segments(data: Array, settings: Settings) -> Array:
    """Disturb all channels for a moment. Returns start and stop (span, 2) in seconds."""
    kinds = settings.segment_kinds
    # One to a slot, so that they never overlap; the ends of the recording stay clean.
    slots = np.arange(0.1 * settings.duration, 0.9 * settings.duration - 2, 3 * _SEGMENT_LENGTH)
    rng = settings.run_rng("bad segments")
    chosen = np.sort(rng.permutation(slots)[: len(kinds)])
    starts = np.round((chosen + rng.random(len(chosen))) * settings.sfreq).astype(int)
    spans = np.column_stack([starts, starts])
    for span, kind in zip(spans, kinds, strict=False):
        disturbance = {"jolt": _jolt, "movement": _movement}[kind]
        artifact = disturbance(rng, len(data), settings.sfreq)
        span[1] += artifact.shape[1]
        data[:, span[0] : span[1]] += artifact
    return spans / settings.sfreq


def _movement(rng: np.random.Generator, n_channels: int, sfreq: float) -> Array:
    """A second in which every electrode shakes in its own way."""
    length = round(_SEGMENT_LENGTH * sfreq)
    noise = rng.standard_normal((n_channels, length))
    shaking = waves.unit_rms(gaussian_filter1d(noise, 0.025 * sfreq)) + 0.15 * noise
    sizes = 60e-6 * np.exp(0.4 * rng.standard_normal((n_channels, 1)))
    return sizes * shaking * tukey(length, 0.5)


def _jolt(rng: np.random.Generator, n_channels: int, sfreq: float) -> Array:
    """A knock on the cables: one damped swing, which each electrode takes up with its own gain."""
    times = np.arange(1, round(0.2 * sfreq) + 1) / sfreq
    swing = np.sin(2 * np.pi * 12 * times) * np.exp(-times / 0.03)
    return np.outer(rng.normal(0, 300e-6, n_channels), swing / swing.max())
