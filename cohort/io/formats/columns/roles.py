"""What each column is for: from the job file, then from its name, then from its values."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cohort.errors import DataError, listed, suggestion
from cohort.io.channels.names import is_electrode, made_unique, setting_for, type_from_name
from cohort.io.files.tables import column_key
from cohort.io.formats.columns.sheet import SECONDS, Column, Role, Sheet
from cohort.io.formats.columns.stamps import CLOCK, is_unix_time
from cohort.io.run import volts_per
from cohort.io.settings import ReadOptions

# These are matched to names without case, spaces and punctuation.
TIME = re.compile(
    r"t|ts|times|(lsl|unix|date|device|system|elapsed)?time(stamps?|vec.*|axis)?|zeit"
)
MARKER = re.compile(
    r"(event|stim|stimulus)?(markers?|marks?|trig|triggers?|events?|codes?|stim|stimulus|"
    r"annotations?)(channel|code|value|id|type|label|name)?[0-9]*"
)
CONDITION = re.compile(r"labels?|class(es)?|conditions?|cond|targets?|trialtype|comments?|tags?")
_COUNTER = re.compile(
    r"(sample|packet|package|frame)?(index|idx|counter|count|number|num|no|nr|id)|samples?|n"
)
_NOT_EEG = re.compile(
    r"(delta|theta|alpha|beta|gamma|attention|meditation|validation|subject|participant|session|"
    r"trial|epoch|block|event|marker|hsi|mag|heart|quality|signalquality).*"
)
_CHANNEL = re.compile(r"(?i)(eeg|exg|raw)([\W_0-9].*)?|(ch|chan|channel|e|electrode)[\W_]*[0-9].*")
_LOOK = 5000  # rows


def is_named_like_eeg(name: str) -> bool:
    return is_electrode(name) or bool(_CHANNEL.fullmatch(name))


def assign_roles(sheet: Sheet, options: ReadOptions) -> None:
    """Give every column a role and a name of its own."""
    columns, names = sheet.columns, options.channel_names
    if names is not None and len(names) == len(columns):
        _rename(columns, names)
    are_given = names == tuple(column.source for column in columns[: len(names or ())])
    is_named = [bool(column.name) for column in columns]
    titles = [column.name or f"Ch{number}" for number, column in enumerate(columns, 1)]
    for column, title in zip(columns, made_unique(titles), strict=True):
        column.name = title
    _keep_vertical_eog(columns)
    _follow_settings(sheet, options)
    for index, column in enumerate(columns):
        column.role = column.role or _role(column, is_named[index], is_first=index == 0)
    _choose_time(sheet, options)
    if not sheet.with_role("marker"):
        for column in columns:
            if CONDITION.fullmatch(column_key(column.name)) and column.role in ("misc", "unused"):
                column.role = "marker"
    if names is not None and not are_given:
        _name_signals(sheet, names)
    if not sheet.with_role("signal"):
        raise DataError(
            f"none of its columns ({listed(titles, 8)}) holds a signal. If it is no recording, "
            "change input.pattern to leave it out; otherwise set `channel_types`."
        )


def find(columns: Sequence[Column], wanted: str) -> Column | None:
    """The column that a setting means."""
    exact = (column for column in columns if wanted in (column.name, column.source))
    loose = (column for column in columns if setting_for({wanted: ""}, column.name, column.source))
    return next(exact, None) or next(loose, None)


def _rename(columns: Sequence[Column], names: Sequence[str]) -> None:
    for column, name in zip(columns, names, strict=True):
        column.name = column.source = name


def _name_signals(sheet: Sheet, names: Sequence[str]) -> None:
    signals = sheet.with_role("signal")
    if len(names) != len(signals):
        raise DataError(
            f"`channel_names` has {len(names)} names, but the file has {len(sheet.columns)} "
            f"columns, {len(signals)} of them signals. Give a name for each column or each signal."
        )
    _rename(signals, names)


def _keep_vertical_eog(columns: Sequence[Column]) -> None:
    """In ``EOG (V)`` the V is no unit, unless the EEG is in volts too."""
    in_volts = [column for column in columns if column.unit == "V"]
    if all("eog" in column.name.lower() for column in in_volts):
        for column in in_volts:
            column.name, column.unit = column.source, ""


def _follow_settings(sheet: Sheet, options: ReadOptions) -> None:
    for name, kind in options.channel_types.items():
        column = find(sheet.columns, name)
        if column is None:
            continue
        if kind == "stim":
            column.role = "marker"
        elif kind == "misc":
            column.role = "misc"
        else:
            column.role = "signal"
    if options.trigger_channel not in (None, "none"):
        renamed = {new: old for old, new in options.rename.items()}
        wanted = renamed.get(options.trigger_channel, options.trigger_channel)
        if column := find(sheet.columns, wanted):
            column.role = "marker"


def _choose_time(sheet: Sheet, options: ReadOptions) -> None:
    """Of several columns of times, one is used."""
    candidates = sheet.with_role("time")
    for column in candidates:
        column.role = "unused"
    if options.time_column == "none":
        return
    if options.time_column is not None:
        named = find(sheet.columns, options.time_column)
        if named is None:
            raise DataError(
                f"`time_column`: there is no column {options.time_column!r}. "
                + suggestion(options.time_column, [column.name for column in sheet.columns])
            )
        named.role = "time"
    elif candidates:
        # Numbers are finer than clock text, which may lack the fractions of a second.
        best = max(candidates, key=lambda column: not column.has_text and _rises(column.values))
        best.role = "time"


def _role(column: Column, is_named: bool, is_first: bool) -> Role:
    key = column_key(column.name.partition("#")[0])
    if is_named and is_named_like_eeg(column.name):
        # Programs that number all inputs alike number the trigger's too.
        is_numbered = not is_electrode(column.name) and not column.has_text
        if is_numbered and _is_stepwise(column.values) and not _is_flat(column.values):
            return "misc"
        return "signal"
    if TIME.fullmatch(key) or (key in SECONDS and not volts_per(column.unit)):
        return "time"
    if MARKER.fullmatch(key) or type_from_name(column.name) == "stim":
        return "marker"
    is_text = column.is_text()
    if is_text.any():
        numbers = column.values[~is_text].astype(float)
        if is_text.sum() < np.isfinite(numbers).sum() and not _is_stepwise(numbers):
            return "signal"
        if CLOCK.fullmatch(column.values[is_text][0]):
            return "time"
        return "unused"
    if volts_per(column.unit):
        return "signal"
    if _COUNTER.fullmatch(key):
        return "counter"
    return _role_of_numbers(column, key, is_named, is_first)


def _role_of_numbers(column: Column, key: str, is_named: bool, is_first: bool) -> Role:
    present = column.values[np.isfinite(column.values)]
    if 2 * len(present) < len(column.values):
        return "unused"
    steps = np.diff(present[:_LOOK].astype(float))
    if len(steps) and np.mean(steps == 1) > 0.9:
        return "counter"
    if _rises(present):
        if is_first or is_unix_time(present[0]):
            return "time"
        return "misc"
    if is_named and (_NOT_EEG.fullmatch(key) or CONDITION.fullmatch(key)):
        return "misc"
    # Without a name, a constant column may as well be an electrode that was off.
    if _is_stepwise(present) and (is_named or not _is_flat(present)):
        return "misc"
    return "signal"


def _rises(values: NDArray) -> bool:
    """Whether the values go up like a clock's, which no signal does for long."""
    steps = np.diff(values[np.isfinite(values)][:_LOOK].astype(float))
    n_up, n_down = np.sum(steps > 0), np.sum(steps < 0)
    return bool(n_up > max(len(steps) / 600, 9 * n_down) and n_up > min(10, len(steps) / 2))


def _is_flat(values: NDArray) -> bool:
    return bool(np.nanmin(values) == np.nanmax(values))


def _is_stepwise(values: NDArray) -> bool:
    """Whether these are whole numbers that seldom change, or that are mostly zero."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or not np.array_equal(values[:_LOOK], np.rint(values[:_LOOK])):
        return False
    return bool(np.mean(values[1:] != values[:-1]) < 0.1 or np.mean(values == 0) > 0.8)
