"""Events from the steps of a trigger channel."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError, listed
from cohort.io.events.labels import plain_number
from cohort.io.events.marks import BIOSEMI_RESUMED
from cohort.io.events.trigger_faults import Codes, line_faults
from cohort.io.run import Run, event_table
from cohort.io.settings import EventOptions
from cohort.methods.body.runs import runs_of
from cohort.schema import JOIN
from cohort.wording import counted

# Neuromag's and CTF's channels that sum up the single lines.
_COMPOSITE = ("STI101", "STI 014", "STI014", "UPPT001", "Status")
_BIOSEMI_CODE_BITS, _BIOSEMI_CMS_IN_RANGE = 0xFFFF, 1 << 20
_LONGEST_EDGE = 3
"""How many codes a port may pass through on its way from one to the next."""


def trigger_events(run: Run, options: EventOptions) -> tuple[pd.DataFrame, list[str]]:
    """An event wherever the trigger channel changes to a code other than zero, and notes on them.

    The pauses that the channel shows are added to the run's spans.
    """
    picks = _trigger_channels(run, options)
    if not picks:
        return event_table(), []
    names = list(run.channels["name"][picks])
    rows = run.read(picks, 0, run.n_samples)
    found: dict[str, pd.DataFrame] = {}
    notes: list[str] = []
    for pick, name, row in zip(picks, names, rows, strict=True):
        values = np.nan_to_num(row / np.float64(run.channels["scale"][pick]), posinf=0, neginf=0)
        codes = np.rint(values).astype(np.int64)
        if np.abs(values - codes).max() > 0.2:
            problem = f"The trigger channel {name} does not hold whole numbers"
            if options.trigger_channel:
                raise DataError(f"{problem}. Name another `trigger_channel`, or an `event_table`.")
            run.notes.append(f"{problem}, and gives no events.")
            continue
        code_bits = run.trigger_bits
        if _is_biosemi_status(codes, run.channels["source"][pick], run):
            _mark_pauses(run, codes)
            code_bits = _BIOSEMI_CODE_BITS
        if code_bits and options.trigger_mask is None:
            codes = _without_open_inputs(codes & code_bits, options, notes)
        samples, labels = code_onsets(codes, run.sfreq, options, notes)
        if len(samples):
            found[name] = event_table(samples / run.sfreq, 0.0, labels)
    if len(found) > 1:
        found = {
            name: rows.assign(label=name + "/" + rows["label"]) for name, rows in found.items()
        }
        notes.append(
            f"Events of the trigger channels {listed(found, 5)} carry their channel's name; "
            "`trigger_channel` chooses one."
        )
    return pd.concat([event_table(), *found.values()], ignore_index=True), notes


def with_triggers(events: pd.DataFrame, triggers: pd.DataFrame, sfreq: float) -> pd.DataFrame:
    """Both kinds of event, each once: converters often write a trigger as an annotation too."""
    if triggers.empty:
        return events
    labels = map(plain_number, events["label"])
    known = set(zip(np.rint(events["onset"] * sfreq), labels, strict=True))
    pairs = zip(np.rint(triggers["onset"] * sfreq), triggers["label"], strict=True)
    return pd.concat([events, triggers[[pair not in known for pair in pairs]]], ignore_index=True)


def code_onsets(
    codes: Codes, sfreq: float, options: EventOptions, notes: list[str]
) -> tuple[Codes, list[str]]:
    """The samples at which the codes of a trigger line begin, and those codes."""
    if options.trigger_mask is None:
        # A 16-bit code with its highest bit set is stored as a negative number.
        lowest = -255
        if options.trigger_inverted:
            lowest = 0
        codes = np.where(codes < lowest, codes & 0xFFFF, codes)
    codes = codes ^ (options.trigger_inverted or 0)
    if options.trigger_mask is not None:
        codes = codes & options.trigger_mask
    starts = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
    starts, values = _without_edges(starts, codes, sfreq, notes)
    lengths = np.diff(np.r_[starts, len(codes)])
    notes += line_faults(values, lengths, sfreq, options)

    keep = values != 0
    before = np.r_[0, values[:-1]]
    after = np.r_[values[1:], 0]
    two_before = np.r_[0, 0, values][:-2]
    three_before = np.r_[0, 0, 0, values][:-3]
    # A response during a longer stimulus pulse adds its bits, and the fall back is no new stimulus.
    falls_back = (two_before == values) & (before & values == values)
    resumed = falls_back & (three_before == 0) & (after == 0)
    if count := int((keep & resumed).sum()):
        notes.append(f"Ignored {counted(count, 'return')} to a trigger code that was still on.")
    keep &= ~resumed
    # A level that is already there at the start is an event only if it is a pulse.
    keep[0] &= len(values) > 1 and values[1] == 0 and lengths[0] < lengths[values == 0].max()
    return starts[keep], [str(value) for value in values[keep]]


def _trigger_channels(run: Run, options: EventOptions) -> list[int]:
    if "trigger" in run.channels:
        return np.flatnonzero(run.channels.pop("trigger")).tolist()
    if options.trigger_channel == "none" or run.trigger_bits == 0:
        return []
    by_name = {run.channels["source"][pick]: pick for pick in run.of_type("stim")}
    for name in _COMPOSITE:
        if name in by_name:
            return [by_name[name]]
    return run.of_type("stim")


def _is_biosemi_status(codes: Codes, name: str, run: Run) -> bool:
    """The amplifier's own bits survive a conversion to another format, or some of them do."""
    if codes.min() >= -(2**15) and codes.max() <= _BIOSEMI_CODE_BITS:
        return False
    is_status = name.lower() == "status"
    in_range = (codes & _BIOSEMI_CMS_IN_RANGE) != 0
    if in_range.mean() > 0.5 or (is_status and in_range.any()):
        return True
    has_no_wider_codes = run.trigger_bits is not None or codes.max() < 2 * BIOSEMI_RESUMED
    # A line that carries codes would rise far more often than a recording is paused.
    rises_rarely = len(_resumed(codes)) <= run.duration / 5
    return is_status and has_no_wider_codes and rises_rarely


def _resumed(codes: Codes) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(codes & BIOSEMI_RESUMED) > 0) + 1


def _mark_pauses(run: Run, codes: Codes) -> None:
    times = _resumed(codes) / run.sfreq
    run.spans += [(time, time, JOIN, "recording resumed") for time in times]


def _without_open_inputs(codes: Codes, options: EventOptions, notes: list[str]) -> Codes:
    """Inputs 9 to 16 of a BioSemi float high when an 8-bit cable is plugged in."""
    stuck = int(np.bitwise_and.reduce(codes)) & ~0xFF & ~(options.trigger_inverted or 0)
    if stuck:
        notes.append(f"Trigger bits that never fall ({stuck}) are ignored (`trigger_mask`).")
    return codes & ~stuck


def _without_edges(
    starts: Codes, codes: Codes, sfreq: float, notes: list[str]
) -> tuple[Codes, Codes]:
    """The starts and values of the levels that were meant.

    The lines of a port do not switch at once, so a code can be caught half set or half cleared.
    """
    values = codes[starts]
    lengths = np.diff(np.r_[starts, len(codes)])
    brief = 1  # samples
    if sfreq >= 2000:
        brief = 2
    is_brief = (lengths <= brief) & (values > 0)
    is_steady = (lengths > 2 * brief) | (values == 0)
    # The line counts as resting before the first sample and after the last.
    levels = np.r_[values, 0]
    is_steady = np.r_[is_steady, True]
    keep = np.ones(len(values), dtype=bool)
    starts = starts.copy()
    for first, stop in runs_of(is_brief):
        before, after = levels[first - 1], levels[stop]
        passed = values[first:stop]
        unchanged = ~(before ^ after)
        is_between = not ((passed ^ before) & unchanged).any()
        if is_between and is_steady[first - 1] and is_steady[stop] and len(passed) <= _LONGEST_EDGE:
            keep[first:stop] = False
            if after:
                starts[stop] = starts[first]
    if count := int((~keep).sum()):
        notes.append(f"Ignored {counted(count, 'trigger code')} caught on a pulse's edge.")
    return starts[keep], values[keep]
