"""The settings ``unit`` and ``rescale``, and the check that the EEG has the size of EEG."""

import numpy as np

from cohort.errors import DataError, listed
from cohort.io.channels.gains import TYPICAL, WHERE_TO_SET, check_gains, usual_among
from cohort.io.channels.names import is_electrode
from cohort.io.channels.types import per_channel
from cohort.io.run import Run, volts_per
from cohort.io.settings import ReadOptions
from cohort.methods.signal.amplitudes import usual_sizes

_PLAUSIBLE = (1e-7, 2e-3)
"""Volts. A unit that is wrong by a factor of 1,000 takes ordinary EEG out of this range."""
_PLAUSIBLE_IN_AVERAGES = (2e-8, 2e-3)


def settle_units(run: Run, options: ReadOptions) -> None:
    """Make ``run.read`` give volts, or refuse a recording whose amplitude cannot be EEG."""
    channels, eeg = run.channels, run.of_type("eeg")
    if not eeg:
        _apply_factors(run, options)
        return
    stated = list(zip(channels["unit"], channels["scale"], strict=True))
    groups: dict[tuple[str, float], list[int]] = {}
    for index in eeg:
        groups.setdefault(stated[index], []).append(index)
    main = max(groups, key=lambda key: len(groups[key]))
    # What the file states just as it states the EEG is in the EEG's true unit too.
    alike = [i for i in run.of_type("eog", "ecg", "emg") if stated[i] == main]
    alike += [
        i for i in run.of_type("misc") if stated[i] == main and is_electrode(channels["name"][i])
    ]
    if volts := volts_per(options.unit or ""):
        if any(stated[index] != ("V", volts) for index in eeg):
            run.notes.append(f"The values were read as {options.unit}, as `unit` says.")
        run.rescale(dict.fromkeys(eeg + alike, volts))
    channels.loc[eeg + alike, "unit"] = "V"
    scales = channels["scale"].copy()
    rescaled = _apply_factors(run, options)
    excerpts = run.excerpts(eeg)
    sizes = usual_sizes(excerpts)
    low, high = _PLAUSIBLE
    if run.attrs.get("averaged"):
        low, high = _PLAUSIBLE_IN_AVERAGES
    slack = 1
    if options.unit is not None or rescaled:
        slack = 4  # whoever states the unit has looked at the data, and is believed further
    for key, members in groups.items():
        size = usual_among(sizes[np.isin(eeg, members)])
        if low / slack <= size <= high * slack:
            continue
        names = list(channels["name"][members])
        if key != main and not any(map(is_electrode, names)):
            channels.loc[members, "type"] = "misc"
            run.notes.append(f"Not taken as EEG for their unit and size: {listed(names, 8)}.")
        else:
            raise _implausible(names, size, scales[members[0]], key[0], options)
    check_gains(run, eeg, excerpts, rescaled)


def _apply_factors(run: Run, options: ReadOptions) -> list[int]:
    """Apply ``rescale``, and return the channels that it names."""
    named = dict(options.rescale)
    factors = {}
    if "eeg" in named:
        factors = dict.fromkeys(run.of_type("eeg"), named.pop("eeg"))
    channels = run.channels
    aliases = list(zip(channels["name"], channels["source"], strict=True))
    factors |= per_channel(named, aliases, "rescale", run.notes)
    changed = {index: factor for index, factor in factors.items() if factor != 1}
    if changed:
        units = channels["unit"].copy()
        run.rescale({index: channels["scale"][index] * by for index, by in changed.items()})
        channels["unit"] = units
        run.notes.append(
            f"Multiplied as `rescale` says: {listed(channels['name'][list(changed)], 8)}."
        )
    return list(factors)


def _implausible(
    names: list[str], size: float, scale: float, stated: str, options: ReadOptions
) -> DataError:
    fits = {unit: size / scale * (volts_per(unit) or 1) for unit in ("V", "mV", "uV", "nV")}
    best = min(fits, key=lambda unit: abs(np.log(fits[unit] / TYPICAL)))
    if options.unit is not None:
        cause = f"unit = {options.unit!r} does not fit"
    elif stated == "V":
        cause = "its header's unit is wrong"
    else:
        cause = "its header states no voltage unit"
    if options.rescale:
        cause += ", or `rescale` is wrong"
    if _PLAUSIBLE[0] <= fits[best] <= _PLAUSIBLE[1]:
        remedy = f'Set unit = "{best}", which gives {fits[best] * 1e6:.3g} µV. {WHERE_TO_SET}'
    else:
        remedy = (
            "No value of `unit` mends that: give a factor in `rescale`, or export the file again."
        )
    return DataError(
        f"its EEG ({listed(names, 3)}) reads as about {size:.3g} V, where 1 to 100 µV are usual, "
        f"so {cause}. {remedy} Channels that are not EEG go in `channel_types`."
    )
