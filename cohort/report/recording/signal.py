"""The signal as it was read and as it was cleaned."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.fft import rfft

from cohort import schema
from cohort.plot.items import Item, finding, left_out, picture, table
from cohort.plot.style import (
    BLUE,
    GREY,
    RED,
    WIDTH,
    panels,
    pinned,
    shown_unit,
    side_bar,
    thinned,
    unsigned_colours,
)

Floats = NDArray[np.float64]

_EXCERPT_SECONDS = 10.0
_MOST_TRACES = 24
_MOST_POINTS = 900
_MOST_BLOCKS = 500
_SPECTRUM_SECONDS, _MOST_WINDOWS = 2.0, 60
_MOST_ROWS = 30
_TYPES = ("eeg", "csd", "mag", "grad")


def input_notes(raw: xr.Dataset) -> Iterator[Item]:
    sfreq = raw.attrs["sfreq"]
    types = schema.channels_of(raw)["type"].value_counts()
    channels = ", ".join(f"{count} {kind}" for kind, count in types.items())
    yield finding(f"{raw.sizes['time'] / sfreq:.1f} s at {sfreq:g} Hz. Channels: {channels}.")
    yield from map(finding, raw.attrs.get("notes", ()))
    counts = schema.events_of(raw)["label"].value_counts()
    if len(counts):
        shown = ", ".join(f"{label} ({count})" for label, count in counts[:_MOST_ROWS].items())
        yield finding(f"Events: {shown}{' and others' if len(counts) > _MOST_ROWS else ''}.")


def before_and_after(raw: xr.Dataset, clean: xr.Dataset | None = None) -> Iterator[Item]:
    yield from input_notes(raw)
    last = raw if clean is None else clean
    kind = next((kind for kind in _TYPES if schema.of_type(last, kind).any()), None)
    rows = np.flatnonzero(schema.of_type(last, kind or last["channel_type"].values[0]))
    in_both = set(raw["channel"].values)
    names = [name for name in last["channel"].values[rows] if name in in_both]
    signals = {"As read": raw} | ({} if clean is None else {"Cleaned": clean})
    sides = {title: _Side(signal, names) for title, signal in signals.items()}
    yield picture(
        _traces(sides),
        "Ten of the more restless seconds of the recording, with each channel's mean removed.",
    )
    yield picture(
        _overview(sides),
        "Amplitude through the whole recording, with bad spans (red), gaps (grey) and joins "
        "(black) above it. Spectra outside them: the median and middle 90% of channels.",
    )
    spans = schema.spans_of(last).assign(seconds=lambda spans: spans["stop"] - spans["start"])
    if len(spans):
        summary = spans.groupby(["kind", "reason"])["seconds"].agg(["size", "sum"]).reset_index()
        yield from left_out(len(summary), _MOST_ROWS, "kinds of span")
        yield table(["Span", "Reason", "Count", "Seconds"], summary.to_numpy()[:_MOST_ROWS])


class _Side:
    """Some channels of a signal, read in small pieces so that it is never copied."""

    def __init__(self, signal: xr.Dataset, names: list[str]) -> None:
        self.signal, self.names, self.sfreq = signal, names, signal.attrs["sfreq"]
        self.values = signal["data"].values
        self.rows = signal.indexes["channel"].get_indexer(names)
        self.factor, self.unit = shown_unit(signal["channel_unit"].values[self.rows[0]])
        self.duration = self.values.shape[1] / self.sfreq
        self.block_seconds = min(max(1.0, self.duration / _MOST_BLOCKS), self.duration)
        starts = np.arange(max(int(self.duration / self.block_seconds), 1)) * self.block_seconds
        blocks = (self._stored(start, self.block_seconds).std(axis=1) for start in starts)
        self.amplitude = self.factor * np.column_stack(list(blocks))

    def _stored(self, start: float, seconds: float) -> NDArray[np.floating]:
        first = min(round(start * self.sfreq), self.values.shape[1] - 1)
        return self.values[self.rows, first : first + max(round(seconds * self.sfreq), 1)]

    def piece(self, start: float, seconds: float) -> Floats:
        piece = self._stored(start, seconds)
        return (piece - piece.mean(axis=1, keepdims=True, dtype=float)) * self.factor

    def spectra(self) -> tuple[Floats, Floats]:
        """Frequencies, and dB (channel, frequency) from windows spread over the good samples."""
        pieces = schema.stretches(self.signal, (schema.GAP, schema.BAD))
        pieces = pieces or [(0, self.values.shape[1])]
        length = min(round(_SPECTRUM_SECONDS * self.sfreq), max(b - a for a, b in pieces))
        starts = np.concatenate([np.arange(a, b - length + 1, length) for a, b in pieces])
        starts, taper = starts[:: -(-len(starts) // _MOST_WINDOWS)], np.hanning(length)
        power = sum(
            np.abs(rfft(self.piece(start / self.sfreq, length / self.sfreq) * taper)) ** 2
            for start in starts
        )
        density = np.asarray(power) * 2 / (len(starts) * self.sfreq * (taper**2).sum())
        levels = 10 * np.log10(np.where(density > 0, density, np.nan))
        return np.fft.rfftfreq(length, 1 / self.sfreq)[1:-1], levels[:, 1:-1]


def _traces(sides: dict[str, _Side]) -> Figure:
    raw, *_ = sides.values()
    shortest = min(side.duration for side in sides.values())
    seconds = min(_EXCERPT_SECONDS, shortest)
    unrest = np.nan_to_num(raw.amplitude).mean(axis=0)
    middle = (np.argsort(unrest)[int(0.95 * len(unrest))] + 0.5) * raw.block_seconds
    start = float(np.clip(round(middle - seconds / 2), 0, shortest - seconds))
    rows = np.unique(np.linspace(0, len(raw.names) - 1, _MOST_TRACES).round().astype(int))
    usual = np.nan_to_num(np.nanmedian(raw.amplitude)) or 1.0
    spacing = float(f"{5 * usual:.1g}")
    offsets = -spacing * np.arange(len(rows))
    figure, axes = panels(1, len(sides), 1.2 + 0.15 * len(rows))
    for ax, (title, side) in zip(axes[0], sides.items(), strict=True):
        samples, values = thinned(side.piece(start, seconds)[rows], _MOST_POINTS)
        times = np.broadcast_to(start + samples / side.sfreq, values.shape)
        lines = np.stack([times, values + offsets[:, None]], axis=-1)
        ax.add_collection(LineCollection(list(lines), colors="0.15", linewidths=0.45))
        _mark_spans(ax, side.signal, 0, 1, alpha=0.2)
        ax.set(xlim=(start, start + seconds), ylim=(offsets[-1] - spacing, 2 * spacing), yticks=[])
        ax.set(title=f"{title} ({spacing:g} {side.unit} between lines)", xlabel="Time (s)")
    axes[0, 0].set_yticks(offsets, [raw.names[row] for row in rows], fontsize=7)
    return pinned(figure, left=0.65, between=0.35)


def _overview(sides: dict[str, _Side]) -> Figure:
    raw, *_ = sides.values()
    figure = Figure(figsize=(WIDTH, 3.4))
    cells = figure.add_gridspec(len(sides), 2, width_ratios=(1.7, 1))
    spectrum, carpets = figure.add_subplot(cells[:, 1]), []
    top = np.nan_to_num(np.nanpercentile(raw.amplitude, 98)) or 1.0
    for row, ((title, side), colour) in enumerate(zip(sides.items(), (GREY, BLUE), strict=False)):
        carpets.append(ax := figure.add_subplot(cells[row, 0]))
        extent = (0, side.amplitude.shape[1] * side.block_seconds, len(side.names), 0)
        drawn = ax.imshow(
            side.amplitude, unsigned_colours(), vmin=0, vmax=top, aspect="auto", extent=extent
        )
        drawn.set_interpolation("nearest")
        _mark_spans(ax, side.signal, 0.92, 0.08)
        ax.set(ylabel=f"{title}\nchannels", yticks=[], xlim=(0, raw.duration))
        ax.set_ylim(len(side.names), -len(side.names) / 9)
        frequencies, levels = side.spectra()
        low, middle, high = np.percentile(_finite_rows(levels), [5, 50, 95], axis=0)
        spectrum.fill_between(frequencies, low, high, color=colour, alpha=0.25, linewidth=0)
        spectrum.plot(frequencies, middle, color=colour, label=title)
    for ax in carpets[:-1]:
        ax.set_xticks([])
    carpets[-1].set_xlabel("Time (s)")
    units = list(dict.fromkeys(side.unit for side in sides.values()))
    densities = [f"({unit})²/Hz" if "/" in unit else f"{unit}²/Hz" for unit in units]
    side_bar(drawn, f"SD ({'; cleaned: '.join(units)})", rows=1.05 * len(sides) - 0.15)
    spectrum.set(xlabel="Frequency (Hz)", ylabel=f"Power (dB re 1 {'; cleaned: '.join(densities)})")
    spectrum.set_xlim(0, min(side.sfreq for side in sides.values()) / 2)
    spectrum.legend(loc="upper right")
    pinned(figure, left=0.65, between=1.6).subplots_adjust(hspace=0.1)
    return figure


def _finite_rows(levels: Floats) -> Floats:
    finite = np.isfinite(levels).all(axis=1)
    return levels[finite] if finite.any() else levels


def _mark_spans(ax: Any, signal: xr.Dataset, bottom: float, height: float, **style: Any) -> None:
    spans = schema.spans_of(signal)
    for kind, colour in ((schema.BAD, RED), (schema.GAP, GREY), (schema.JOIN, "black")):
        if len(own := spans[spans["kind"] == kind]):
            bars = list(zip(own["start"], own["stop"] - own["start"], strict=True))
            where = ax.get_xaxis_transform()
            ax.broken_barh(bars, (bottom, height), color=colour, transform=where, **style)
