"""Giving channels their montage's names and positions."""

from collections import Counter
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.channels.electrode_files import read_electrodes
from cohort.io.channels.geometry import fit_points, is_idealised, to_head_frame
from cohort.io.channels.names import electrodes_of, made_unique
from cohort.io.channels.templates import (
    TEN_FIVE,
    are_numbered,
    by_electrode,
    paired_points,
    recognise,
    spellings,
    template,
)
from cohort.io.run import Positions, Run
from cohort.io.settings import ReadOptions
from cohort.notes import warning
from cohort.schema import of_type, positions_of
from cohort.wording import counted

DIGITISED, FILE, NONE = "digitised", "file", "none"

# BioSemi's amplifiers call the electrodes of these caps A1 to B32, in the montage's order.
_BY_CONNECTOR = ("biosemi16", "biosemi32", "biosemi64")
_SAME_AS_TEMPLATE = 2e-4
_SAME_CAP = 0.02
"""Metres between the positions of one cap, measured and as a template, at most."""


@dataclass(frozen=True)
class _Montage:
    name: str
    positions: Positions


def place_channels(run: Run, options: ReadOptions) -> None:
    """Rename and place a run's EEG channels, and say which montage that was."""
    eeg = run.of_type("eeg")
    names = list(run.channels["name"])
    if options.montage not in ("auto", FILE, NONE) and options.electrodes is None:
        _check_numbering(run, [names[index] for index in eeg], options.montage)
    if options.montage in _BY_CONNECTOR and options.electrodes is None:
        _name_by_connector(names, eeg, options.montage)
    given = [names[index] for index in eeg]
    montage = _Montage(NONE, Positions({}))
    if eeg:
        montage = _choose(run, given, options)
    points = montage.positions.points
    known = by_electrode(points)
    keys = electrodes_of(given)
    wanted = [
        spellings(TEN_FIVE).get(key or "") or known.get(key or "", name)
        for key, name in zip(keys, given, strict=True)
    ]
    others = set(run.channels["name"].drop(eeg))
    claims = Counter(wanted) + Counter(others)
    xyz = np.full((len(names), 3), np.nan)
    for index, key, name in zip(eeg, keys, wanted, strict=True):
        if claims[name] == 1 or (names[index] == name and names.count(name) == 1):
            names[index] = name
            if key in known:
                xyz[index] = points[known[key]]
    names = made_unique(names)
    for name in dict.fromkeys(name for name in wanted if claims[name] > 1):
        rivals = [repr(names[i]) for i, other in zip(eeg, wanted, strict=True) if other == name]
        run.notes.append(f"Channels {listed(rivals)} all stand for {name}; tell which by `rename`.")
    run.channels = run.channels.assign(name=names, x=xyz[:, 0], y=xyz[:, 1], z=xyz[:, 2])
    _describe(run, montage, [names[index] for index in eeg if np.isnan(xyz[index, 0])])


def position_of(name: str, signal: xr.Dataset) -> NDArray[np.float64] | None:
    """Where an electrode that is not in the data lies in the head frame, in metres.

    It is looked up in the signal's montage or electrode file. Failing that, a 10-05 name is
    estimated from the other electrodes.
    """
    key = electrodes_of([name])[0]
    montage = signal.attrs.get("montage", NONE)
    if montage in (DIGITISED, FILE, NONE):
        points = signal.attrs.get("spare_positions", {})
    else:
        points = template(montage).points
    known = by_electrode(points)
    if key in known:
        return np.array(points[known[key]], dtype=float)
    xyz = positions_of(signal)
    placed = of_type(signal, "eeg") & np.isfinite(xyz).all(axis=1)
    present = dict(zip(signal["channel"].values[placed], xyz[placed], strict=True))
    return _estimated(Positions(present), [name]).get(name)


def _spelled(name: str) -> str:
    return spellings(TEN_FIVE).get(electrodes_of([name])[0] or "", name)


def _check_numbering(run: Run, names: list[str], montage: str) -> None:
    """A number means another place in a cap of another size, or when counted from 0."""
    if not are_numbered(names):
        return
    keys = set(electrodes_of(names))
    cap = spellings(montage)
    if montage in _BY_CONNECTOR:
        cap = _by_socket(montage)
    shared = len(keys & cap.keys())
    size = len(template(montage).points)
    if not keys & {"a3", "b1", "e0", "e1"}:  # C1 to C6, say, are what the montage makes of them
        return
    if "e0" in keys or shared < 0.8 * size or shared < 0.8 * len(keys):
        run.notes.append(
            warning(
                f"Its {len(names)} numbered channels ({names[0]} to {names[-1]}) do not fit the "
                f"{size} electrodes of {montage}, so their numbers may stand for other places. "
                "Under [input], set the `montage` of this cap, or give its `electrodes`."
            )
        )


def _by_socket(montage: str) -> dict[str, str]:
    sockets = [f"{bank}{number}" for bank, number in product("ab", range(1, 33))]
    return dict(zip(sockets, template(montage).points, strict=False))


def _name_by_connector(names: list[str], eeg: list[int], montage: str) -> None:
    cap = _by_socket(montage)
    keys = electrodes_of([names[index] for index in eeg])
    if set(cap) <= set(keys):
        for index, key in zip(eeg, keys, strict=True):
            names[index] = cap.get(key or "", names[index])


def _choose(run: Run, names: list[str], options: ReadOptions) -> _Montage:
    if options.electrodes is not None:
        own = read_electrodes(options.electrodes)
        return _from_file(run, _fitting(own, names, options.electrodes.name), "the electrode file")
    if options.montage == NONE:
        return _Montage(NONE, Positions({}))
    if options.montage == FILE:
        own = _fitting(run.positions or Positions({}), names, "the recording's own positions")
        return _from_file(run, own, "the recording")
    if options.montage != "auto":
        return _Montage(
            options.montage, _fitting(template(options.montage), names, options.montage)
        )
    return _automatic(run, names)


def _automatic(run: Run, names: list[str]) -> _Montage:
    """The file's own positions if they say more than the standard montage that the names fit."""
    standard = recognise(names)
    fallback = _Montage(NONE, Positions({}))
    if standard:
        fallback = _Montage(standard, template(standard))
    by_standard = _count_placed(fallback.positions, names)
    own = run.positions or Positions({})
    by_own = _count_placed(own, names)
    # A bare number says less about its place than any position in the file does.
    guessed = standard is not None and (standard != TEN_FIVE or are_numbered(names))
    if by_own > by_standard or (by_own > 0.8 * by_standard and (guessed or not is_idealised(own))):
        montage = _from_file(run, own, "the recording")
        fit = None
        if standard:
            fit = fit_points(*paired_points(montage.positions, standard))
        if by_own > by_standard or not fit or not _is_template(fit.misfit, fit.scale):
            return _completed(run, montage, names)
        # The file's positions are the template's, so what was noted of them does not hold.
        run.notes = [note for note in run.notes if "positions in the recording" not in note]
    elif guessed:
        run.notes.append(
            warning(
                f"The channels are only numbered ({names[0]} to {names[-1]}), and their positions "
                f"are guessed to be those of the montage {standard}. With another cap, "
                f'interpolation and maps are wrong. Under [input], montage = "{standard}" confirms '
                'it; otherwise give `electrodes`, another `montage`, or montage = "none".'
            )
        )
    return fallback


def _is_template(misfit: float, scale: float) -> bool:
    return misfit < _SAME_AS_TEMPLATE and abs(scale - 1) < 0.002


def _count_placed(positions: Positions, names: list[str]) -> int:
    known = by_electrode(positions.points)
    return sum(key in known for key in electrodes_of(names))


def _fitting(positions: Positions, names: list[str], origin: str) -> Positions:
    if not _count_placed(positions, names):
        raise DataError(
            f"none of its channels ({listed(names, 6)}) is in {origin} "
            f"({listed(positions.points, 6)}). Set another `montage` or `electrodes`, or `rename` "
            "the channels."
        )
    return positions


def _from_file(run: Run, positions: Positions, origin: str) -> _Montage:
    positions, notes = to_head_frame(positions, origin)
    run.notes += notes
    if is_idealised(positions):
        return _Montage(FILE, positions)
    return _Montage(DIGITISED, positions)


def _completed(run: Run, montage: _Montage, names: list[str]) -> _Montage:
    """Estimate the few electrodes that were skipped when the others were measured."""
    own = montage.positions
    known = by_electrode(own.points)
    keys = electrodes_of(names)
    added = _estimated(own, [key for key in keys if key and key not in known])
    if added:
        run.notes.append(f"Positions estimated from the others: {listed(map(_spelled, added))}.")
    return _Montage(montage.name, Positions(own.points | added, own.fiducials))


def _estimated(positions: Positions, names: list[str]) -> dict[str, NDArray[np.float64]]:
    montage = recognise(positions.points)
    if montage is None:
        return {}
    own, standard = paired_points(positions, montage)
    fit = fit_points(standard, own)
    known = spellings(montage)
    if fit is None or (montage != TEN_FIVE and fit.misfit > _SAME_CAP):
        return {}
    return {
        name: fit.moved(template(montage).points[known[key]], fit.scale)
        for name, key in zip(names, electrodes_of(names), strict=True)
        if key in known
    }


def _describe(run: Run, montage: _Montage, unplaced: list[str]) -> None:
    run.attrs["montage"] = montage.name
    if fiducials := montage.positions.fiducials:
        run.attrs["fiducials"] = {name: point.tolist() for name, point in fiducials.items()}
    if montage.name in (DIGITISED, FILE):
        used = set(run.channels["name"])
        run.attrs["spare_positions"] = {
            name: point.tolist()
            for name, point in montage.positions.points.items()
            if _spelled(name) not in used
        }
    if unplaced:
        run.notes.append(
            f"No position for {counted(len(unplaced), 'EEG channel')}: {listed(unplaced, 10)}. Set "
            "`montage` or `electrodes`, `rename` them, or retype them in `channel_types`."
        )
