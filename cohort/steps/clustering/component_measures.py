"""What clustering needs to know of one recording's components."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort import schema
from cohort.errors import DataError
from cohort.methods.measures import time_frequency as morlet
from cohort.methods.signal.windows import in_window
from cohort.parameters import Grid, Outline, Sketch, Window
from cohort.steps.analysis.measuring import WaveletBand, check_recording, in_milliseconds
from cohort.steps.components.activations import AppliesIca, need_reference_of
from cohort.steps.framework.definition import Cost, Input, step
from cohort.steps.framework.treatment import treatment_of
from cohort.steps.trials.layout import conditions_of, erp_sketch, trial_counts

Floats = NDArray[np.float64]

_EDGE = 1.2
"""This many SDs of a wavelet from the epoch's end, 95 % of its energy lies inside."""
_REMOVED = 1e-5
"""What rounding leaves of a removed component is below this share of the signal's size."""
_SAMPLES_AT_ONCE = 2**15


class ComponentMeasures(AppliesIca):
    band: WaveletBand = (3.0, 40.0)
    """The lowest and highest frequency of the spectra and the ERSPs, in Hz."""
    ersp: bool = True
    """Whether to compute event-related spectral perturbations, if there are conditions."""
    n_cycles: WaveletBand = (3.0, 10.0)
    """Cycles of the Morlet wavelets at the lowest and at the highest frequency."""
    baseline: Window | None = None
    """Seconds whose mean power is 0 dB. The default is the time before the event, or the whole
    epoch if it starts at the event."""

    def check(self, outline: Outline) -> Outline:
        check_recording(outline, None, self.band[1])
        frequencies = self.frequencies(outline).values
        times = outline.epoch_times
        if self.ersp and times is not None:
            _usable_wavelets(times, frequencies, self)
        return outline

    def frequencies(self, outline: Outline) -> Grid:
        """Those that the spectra will have."""
        n_samples = outline.n_samples if outline.epoch is None else len(outline.epoch)
        n_fft = _n_fft(outline.sfreq, n_samples)
        every = Grid(range(n_fft // 2 + 1), n_fft / outline.sfreq)
        kept = np.flatnonzero(in_window(every.values, self.band, "band", "Hz"))
        return Grid(range(kept[0], kept[-1] + 1), every.per_unit)

    def sketch_result(self, outline: Outline) -> Sketch | None:
        if outline.sketch is None:  # a user's step, which may have made epochs or a signal
            return None
        variables: dict[str, tuple[str, ...]] = {
            "map": ("component", "channel"),
            "position": ("component", "axis"),
            "residual_variance": ("component",),
            "present": ("component",),
            "spectrum": ("component", "frequency"),
        }
        labels = {"frequency": self.frequencies(outline)}
        if not outline.conditions:
            return Sketch(variables, labels)
        variables["erp"] = ("condition", "component", "time")
        variables["spectrum"] = ("condition", "component", "frequency")
        variables["n_trials"] = ("condition",)
        if self.ersp:
            variables["ersp"] = ("condition", "component", "frequency", "ersp_time")
        conditions = erp_sketch(outline).labels["condition"]
        return Sketch(variables, {**labels, "condition": conditions, "time": outline.epoch_grid})

    def sentence(self) -> str:
        evoked = "ERPs"
        if self.ersp:
            before = "the time before the event"
            if self.baseline:
                before = in_milliseconds(self.baseline)
            evoked += (
                f" and ERSPs (Morlet wavelets of {self.n_cycles[0]:g} to {self.n_cycles[1]:g} "
                f"cycles, in dB relative to {before})"
            )
        return (
            f"Each component was described by its scalp map, its Welch spectrum from "
            f"{self.band[0]:g} to {self.band[1]:g} Hz and, where there were events, its {evoked}."
        )


@step(
    reads={"recorded": ("epochs", "signal"), "dipoles": Input(("dipoles",), implied="dipoles")},
    cost=Cost(memory=2.5, seconds=1.0, disk=0.1),
    foreseen=True,
)
def component_measures(
    recorded: xr.Dataset,
    ica: xr.Dataset,
    dipoles: xr.Dataset,
    params: ComponentMeasures,
    components: xr.Dataset | None = None,
) -> xr.Dataset:
    """Each component's dipole, map, spectrum, ERP and ERSP. `cluster_components` adds it itself."""
    from cohort.methods.clustering.features import common_channels, common_maps
    from cohort.methods.head_model.template import mni_to_head

    mixing = ica["mixing"].sel(channel=dipoles["channel"]).values
    # Activations become the root mean square of what the component puts on the scalp.
    activations, present = _activations(recorded, ica, mixing.std(axis=0))
    if components is not None:
        # Under an amplifier's large offsets, rounding leaves too much to tell by size alone.
        present &= ~components["rejected"].values

    names, positions = common_channels()
    coords = {"channel": schema.labels("channel", names)}
    for axis, values in zip("xyz", mni_to_head(positions).T, strict=True):
        coords[f"channel_{axis}"] = schema.variable("channel", values, "m")
    maps = common_maps(mixing, dipoles["electrode_position"].values)
    result = xr.Dataset(
        {
            "map": schema.variable(("component", "channel"), maps, long_name="scalp map"),
            "position": dipoles["position"],
            "residual_variance": dipoles["residual_variance"],
            "present": schema.variable("component", present, long_name="kept by cleaning"),
        },
        coords=coords,
        attrs=treatment_of(recorded),
    )
    if components is not None:
        result["label"] = components["label"]

    if "condition" in recorded.coords:
        by_condition = _by_condition(activations, recorded, params)
        return result.merge(by_condition, combine_attrs="no_conflicts")
    if "epoch" in recorded.dims:
        segments = list(activations)
    else:
        ranges = schema.stretches(recorded, (schema.GAP, schema.BAD))
        segments = [activations[:, start:stop] for start, stop in ranges]
    frequencies, density = _spectrum(segments, recorded, params)
    result["spectrum"] = schema.variable(
        ("component", "frequency"), np.float32(density), "V^2/Hz", "power spectral density"
    )
    return result.assign_coords(frequency=schema.variable("frequency", frequencies, "Hz"))


def _activations(
    recorded: xr.Dataset, ica: xr.Dataset, scale: Floats
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Activations ([epoch,] component, time), and which components cleaning has left in."""
    need_reference_of(ica, recorded, "recorded")
    rows = schema.find_channels(recorded["channel"].values, ica["channel"].values, "from")
    values = recorded["data"].values
    unmixing = ica["unmixing"].values * scale[:, None]
    if not values.size:
        raise DataError("no epoch is left to measure the components in.")
    activations = np.empty((*values.shape[:-2], len(unmixing), values.shape[-1]), np.float32)
    energy = np.zeros(len(unmixing))
    signal_energy = 0.0
    for epoch in np.ndindex(values.shape[:-2]):
        for start in range(0, values.shape[-1], _SAMPLES_AT_ONCE):
            times = slice(start, start + _SAMPLES_AT_ONCE)
            block = values[epoch][rows, times].astype(float)
            sources = unmixing @ block
            activations[epoch][:, times] = sources
            energy += sources.var(axis=1)
            signal_energy += block.var(axis=1).mean()
    if not np.isfinite(signal_energy):
        raise DataError(
            "a channel of the ICA has no values in these epochs. Interpolate it before `epochs`."
        )
    return activations, energy > _REMOVED**2 * signal_energy


def _n_fft(sfreq: float, n_samples: int) -> int:
    """Windows last a second, or an epoch if that is shorter."""
    return min(round(sfreq), n_samples)


def _spectrum(
    segments: Sequence[NDArray[np.float32]], recorded: xr.Dataset, params: ComponentMeasures
) -> tuple[Floats, Floats]:
    sfreq = recorded.attrs["sfreq"]
    frequencies, density = morlet.spectrum(segments, sfreq, _n_fft(sfreq, recorded.sizes["time"]))
    kept = in_window(frequencies, params.band, "band", "Hz")
    return frequencies[kept], density[:, kept]


def _by_condition(
    activations: NDArray[np.float32], epochs: xr.Dataset, params: ComponentMeasures
) -> xr.Dataset:
    names = [name for name in conditions_of(epochs) if name in epochs["condition"].values]
    groups = [activations[epochs["condition"].values == name] for name in names]
    densities = []
    for trials in groups:
        frequencies, density = _spectrum(list(trials), epochs, params)
        densities.append(density)
    erps = [trials.mean(axis=0, dtype=float) for trials in groups]
    dims = ("condition", "component")
    result = xr.Dataset(
        {
            "erp": schema.variable(
                (*dims, "time"), np.array(erps, "f4"), "V", "event-related potential"
            ),
            "spectrum": schema.variable(
                (*dims, "frequency"), np.array(densities, "f4"), "V^2/Hz", "power spectral density"
            ),
            "n_trials": trial_counts(epochs)[np.isin(conditions_of(epochs), names)],
        },
        coords={
            "condition": schema.labels("condition", names),
            "time": epochs["time"].variable,
            "frequency": schema.variable("frequency", frequencies, "Hz"),
        },
        attrs={"sfreq": epochs.attrs["sfreq"]},
    )
    if not params.ersp:
        return result
    times, ersps = _ersps(groups, epochs, frequencies, params)
    result["ersp"] = schema.variable(
        (*dims, "frequency", "ersp_time"), ersps, "dB", "event-related spectral perturbation"
    )
    return result.assign_coords(ersp_time=schema.variable("ersp_time", times, "s"))


def _ersps(
    groups: Sequence[NDArray[np.float32]],
    epochs: xr.Dataset,
    frequencies: Floats,
    params: ComponentMeasures,
) -> tuple[Floats, NDArray[np.float32]]:
    """Times clear of the epoch's ends, and dB (condition, component, frequency, time)."""
    times = epochs["time"].values
    sfreq = epochs.attrs["sfreq"]
    low, high = _baseline(times, params)
    cycles, usable = _usable_wavelets(times, frequencies, params)
    widths = _widths(cycles, frequencies)
    margin = _EDGE * widths[usable].max()
    inside = np.flatnonzero((times >= times[0] + margin) & (times <= times[-1] - margin))
    # Power changes no faster than the narrowest wavelet, so two samples per SD of it are enough.
    every = max(1, int(widths.min() * sfreq / 2))
    kept = np.unique(np.r_[inside[::every], inside[-1]])
    baseline = max(low, times[inside[0]]), min(high, times[inside[-1]])
    ersps = np.full((len(groups), groups[0].shape[1], len(frequencies), len(kept)), np.nan, "f4")
    for ersp, trials in zip(ersps, groups, strict=True):
        power = morlet.average_power(trials, sfreq, frequencies[usable], cycles[usable])[0]
        ersp[:, usable] = morlet.rescale(power, times, "db", baseline)[..., kept]
    return times[kept], ersps


def _baseline(times: Floats, params: ComponentMeasures) -> tuple[float, float]:
    if params.baseline:
        return params.baseline
    if times[0] < 0:
        return times[0], min(times[-1], 0)
    return times[0], times[-1]


def _widths(cycles: Floats, frequencies: Floats) -> Floats:
    """The SD of each wavelet's Gaussian envelope, in seconds."""
    return cycles / (2 * np.pi * frequencies)


def _usable_wavelets(
    times: Floats, frequencies: Floats, params: ComponentMeasures
) -> tuple[Floats, NDArray[np.bool_]]:
    """The cycles at each frequency, and whether it gets an ERSP.

    It is NaN if its wavelet would reach the epoch's ends from more than half of the baseline.
    """
    low, high = _baseline(times, params)
    in_window(times, (low, high), "baseline")
    # The cycles grow as a power of the frequency, from one end of the band to the other.
    cycles = np.exp(np.interp(np.log(frequencies), np.log(params.band), np.log(params.n_cycles)))
    margins = _EDGE * _widths(cycles, frequencies)
    clear = np.minimum(high, times[-1] - margins) - np.maximum(low, times[0] + margins)
    usable = clear >= (high - low) / 2
    if not usable.any():
        raise DataError(
            f"the baseline of the ERSP, {low:g} to {high:g} s, is too near the epoch's end for any "
            "wavelet. Lengthen the epochs, or set `baseline` or ersp = false under "
            "[steps.component_measures]."
        )
    return cycles, usable
