"""Pair two series of times, of which one may be shifted, drift, and lack some of the other's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]
"""Seconds, rising."""

_PATTERN = 8
"""How many events in a row are sought in the other series."""
_PLACES = 5
"""From how many places such a pattern is taken."""
_USUAL_DRIFT, _MOST_DRIFT = 0.002, 0.05


@dataclass(frozen=True)
class Pairing:
    """A line from the onsets' clock to the markers', and the pairs that it brings together."""

    slope: float
    intercept: float
    onsets: Times
    markers: Times
    """The partner of each of ``onsets``."""

    def __len__(self) -> int:
        return len(self.onsets)

    @property
    def shift(self) -> float:
        """Seconds by which the line moves the first paired onset."""
        first = 0.0
        if len(self):
            first = self.onsets[0]
        return float((self.slope - 1) * first + self.intercept)

    def moved(self, times: Times) -> Times:
        """Paired times go to their markers, and the others along the line."""
        nearest = _nearest(times, self.onsets)
        is_paired = self.onsets[nearest] == times
        return np.where(is_paired, self.markers[nearest], self.slope * times + self.intercept)


def pair(
    onsets: Times, markers: Times, tolerance: float, slope: float = 1.0, intercept: float = 0.0
) -> Pairing:
    """Pair the onsets and markers that are each other's nearest, and within the tolerance."""
    moved = slope * onsets + intercept
    partners = _nearest(moved, markers)
    is_mutual = _nearest(markers[partners], moved) == np.arange(len(onsets))
    is_paired = is_mutual & (np.abs(markers[partners] - moved) <= tolerance)
    return Pairing(slope, intercept, onsets[is_paired], markers[partners[is_paired]])


def pairings(onsets: Times, markers: Times, tolerance: float) -> list[Pairing]:
    """The different ways to pair the series: by most pairs, and then by least shift."""
    found = [_follow(onsets, markers, tolerance, onsets[0], 0.0)]
    for start, shift in _likely_shifts(onsets, markers, tolerance):
        if not any(_is_on(known, start, start + shift, tolerance) for known in found):
            found.append(_follow(onsets, markers, tolerance, start, shift))
    if len(onsets) == len(markers):
        slope, intercept = _line(onsets, markers, tolerance)
        found.append(pair(onsets, markers, tolerance, slope, intercept))
    found.sort(key=lambda pairing: (-len(pairing), abs(pairing.shift)))
    distinct = found[:1]
    for pairing in filter(len, found[1:]):
        middle = len(pairing) // 2
        onset, marker = pairing.onsets[middle], pairing.markers[middle]
        if not any(_is_on(known, onset, marker, tolerance) for known in distinct):
            distinct.append(pairing)
    return distinct


def best_pairing(onsets: Times, markers: Times, tolerance: float) -> Pairing:
    """The first of ``pairings``, without a search if the series agree as they are."""
    unshifted = _follow(onsets, markers, tolerance, onsets[0], 0.0)
    if len(unshifted) == min(len(onsets), len(markers)):
        return unshifted
    return pairings(onsets, markers, tolerance)[0]


def _is_on(pairing: Pairing, onset: float, marker: float, tolerance: float) -> bool:
    return abs(pairing.slope * onset + pairing.intercept - marker) <= 2 * tolerance


def _nearest(times: Times, series: Times) -> NDArray[np.intp]:
    """The index in ``series`` of the nearest to each time."""
    return np.searchsorted((series[1:] + series[:-1]) / 2, times)


def _likely_shifts(onsets: Times, markers: Times, tolerance: float) -> list[tuple[float, float]]:
    """Onsets, each with a shift that pairs the events around it."""
    onsets_are_fewer = len(onsets) <= len(markers)
    fewer, more = onsets, markers
    if not onsets_are_fewer:
        fewer, more = markers, onsets
    likely = []
    for first in np.unique(np.linspace(0, max(0, len(fewer) - _PATTERN), _PLACES).astype(int)):
        pattern = fewer[first : first + _PATTERN] - fewer[first]
        expected = more[:, np.newaxis] + pattern
        misses = np.abs(more[_nearest(expected, more)] - expected)
        hits = (misses <= 2 * tolerance + _USUAL_DRIFT * pattern).sum(axis=1)
        # Evenly spaced events fit nearly everywhere, so only the telling places are tried.
        tied = np.flatnonzero(hits == hits.max())
        by_distance = tied[np.argsort(np.abs(more[tied] - fewer[first]))]
        runners_up = np.argsort(hits)[-3:]
        for place in {*tied[:2], *tied[-2:], *by_distance[:2], *runners_up}:
            onset, marker = fewer[first], more[place]
            if not onsets_are_fewer:
                onset, marker = marker, onset
            likely.append((float(onset), float(marker - onset)))
    return likely


def _follow(onsets: Times, markers: Times, tolerance: float, start: float, shift: float) -> Pairing:
    """Pair ever more onsets around ``start``, and correct the line as its drift shows."""
    by_distance = np.argsort(np.abs(onsets - start))
    slope, intercept, count = 1.0, shift, _PATTERN
    while True:
        near = onsets[np.sort(by_distance[:count])]
        found = pair(near, markers, 3 * tolerance, slope, intercept)
        if len(found) >= 3:
            slope, intercept = _line(found.onsets, found.markers, tolerance)
        if count >= len(onsets):
            return pair(onsets, markers, tolerance, slope, intercept)
        count *= 2


def _line(onsets: Times, markers: Times, tolerance: float) -> tuple[float, float]:
    """Slope and intercept, by medians. A drift within the tolerance or the scatter is none."""
    lags = markers - onsets
    half = len(onsets) // 2
    # Each onset is compared with the one half the series later, so jitter weighs little.
    drift = float(np.median((lags[-half:] - lags[:half]) / (onsets[-half:] - onsets[:half])))
    rest = lags - drift * onsets
    uncertainty = 20 * np.median(np.abs(rest - np.median(rest))) / np.sqrt(len(onsets))
    if abs(drift) * np.ptp(onsets) <= tolerance + uncertainty or abs(drift) > _MOST_DRIFT:
        drift = 0.0
    return 1 + drift, float(np.median(lags - drift * onsets))
