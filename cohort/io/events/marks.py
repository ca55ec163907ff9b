"""Joins, gaps and bad stretches, which files keep among their events."""

import re
from collections import Counter, defaultdict
from itertools import chain

import numpy as np
import pandas as pd

from cohort.errors import listed
from cohort.io.channels.names import electrodes_of, setting_for
from cohort.io.events.labels import plain_number
from cohort.io.run import Run, Span
from cohort.notes import warning
from cohort.schema import BAD, GAP, JOIN
from cohort.wording import counted

MARKED_CHANNELS = "marked channels"
"""A column that a reader may give its events: the names of the channels that each is about."""
EEGLAB_BOUNDARY = "-99"
"""What EEGLAB calls a boundary among numbered events. In a log it may be a missing value."""
BIOSEMI_RESUMED = 1 << 16

# A converter to BrainVision must give each marker a type, and often takes Stimulus for all.
_TYPE = r"((Comment|Stimulus|Response|Event|Marker)/)?"
_JOIN = re.compile(
    rf"(?i){_TYPE}((BAD[ _]|EDGE[ _])?boundary|(New[ _]?Segment|DC[ _]?Correction)(/.*)?"
    r"|boundary/(boundary)?)"
)
_EDGE = re.compile(r"(?i)(Comment/)?edge")
_GAP = re.compile(rf"(?i){_TYPE}BAD_(ACQ_SKIP|NAN)")
_SURELY_BAD = re.compile(rf"{_TYPE}(BAD[_ ]|Bad Interval).*", re.DOTALL)
_BAD = re.compile(r"(Comment/)?BAD.*", re.DOTALL)
_BAD_IF_LASTING = re.compile(r"(?i)(Comment/)?bad([\W_].*)?", re.DOTALL)


def is_mark(label: str) -> bool:
    """Whether a label is beyond doubt that of a boundary or a bad stretch."""
    return bool(_JOIN.fullmatch(label) or _SURELY_BAD.fullmatch(label))


def take_marks(
    events: pd.DataFrame, run: Run, ignored: tuple[str, ...] | None, from_table: bool = False
) -> pd.DataFrame:
    """Add the marks among ``events`` to the run's spans, and return the other events.

    ``ignored`` names the channels whose own bad stretches do not count.
    """
    labels = [plain_number(label.strip()) for label in events["label"]]
    join_codes = _join_codes(labels, from_table)
    about = events.get(MARKED_CHANNELS, [()] * len(events))
    rows = zip(events["onset"], events["duration"].fillna(0), labels, about, strict=True)
    is_event = np.ones(len(events), dtype=bool)
    disguised: Counter[str] = Counter()
    of_channels: dict[Span, list[str]] = defaultdict(list)
    for row, (onset, duration, label, channels) in enumerate(rows):
        kind = _kind(label, duration, from_table)
        if label in join_codes:
            kind = JOIN
        is_event[row] = kind is None
        if kind is None or not np.isfinite(onset):
            continue
        if kind == JOIN:
            run.spans.append((onset, onset, JOIN, label.rstrip("/")))
            if label in join_codes or label.startswith(("Stimulus/", "Response/")):
                disguised[label] += 1
        elif kind == GAP:
            run.spans.append((onset, onset + duration, GAP, label))
        else:
            # In EDF+, MNE writes the channel behind the text.
            reason, *in_label = label.split("@@")
            span = (onset, onset + max(duration, 1 / run.sfreq), BAD, reason)
            if in_label:
                of_channels[span] += in_label
            elif isinstance(channels, tuple) and channels:
                of_channels[span] += channels
            else:
                run.spans.append(span)
    for label, count in disguised.items():
        run.notes.append(f"Marked a join in the recording at {counted(count, 'event')} {label!r}.")
    _add_marks_of_channels(run, of_channels, ignored)
    return events[is_event].drop(columns=MARKED_CHANNELS, errors="ignore")


def without_marks(events: pd.DataFrame) -> pd.DataFrame:
    return events[~events["label"].map(is_mark).astype(bool)]


def _kind(label: str, duration: float, from_table: bool) -> str | None:
    """In a table of trials ``bad`` and ``edge`` may well be conditions."""
    if _JOIN.fullmatch(label) or (_EDGE.fullmatch(label) and not from_table):
        return JOIN
    if _GAP.fullmatch(label):
        return GAP
    if _SURELY_BAD.fullmatch(label) or _BAD.fullmatch(label):
        return BAD
    if duration > 0 and not from_table and _BAD_IF_LASTING.fullmatch(label):
        return BAD
    return None


def _join_codes(labels: list[str], from_table: bool) -> set[str]:
    """The labels that are another program's number for a join."""
    codes = {label: label.rpartition("/")[2].lstrip("S ") for label in set(labels)}
    numbers = {int(code) for code in codes.values() if re.fullmatch(r"-?[0-9]{1,9}", code)}
    joins = set()
    # Among other negative numbers, or other single lines of a wide port, each is just one more.
    if not from_table and sum(number < -1 for number in numbers) == 1:
        joins.add(EEGLAB_BOUNDARY)
    if not numbers & {BIOSEMI_RESUMED // 2, BIOSEMI_RESUMED * 2}:
        joins.add(str(BIOSEMI_RESUMED))
    return {label for label, code in codes.items() if code in joins}


def _add_marks_of_channels(
    run: Run, marks: dict[Span, list[str]], ignored: tuple[str, ...] | None
) -> None:
    """A span holds for all channels, so one channel's mark costs the others their trials too."""
    every = set(run.channels["source"][run.of_type("eeg")])
    named = set(chain.from_iterable(marks.values()))
    left_out = {name for name in named if _is_among(name, ignored or (), run)}
    widened: list[str] = []
    n_widened = n_ignored = 0
    for span, names in marks.items():
        counting = [name for name in names if name not in left_out]
        if not counting:
            n_ignored += 1
            continue
        run.spans.append(span)
        if not every <= set(names):
            n_widened += 1
            widened += counting
    if n_ignored:
        run.notes.append(
            f"Ignored {counted(n_ignored, 'bad interval')} of {listed(sorted(left_out), 8)} "
            "(`ignore_marks_of`)."
        )
    if n_widened:
        names = list(dict.fromkeys(widened))
        note = (
            f"Marked {counted(n_widened, 'bad interval')} for all channels, though the file gives "
            f"them for {listed(names, 8)} alone."
        )
        if ignored is None:
            note = warning(
                f"{note} Trials that touch them are lost. If such a channel is not analysed, set "
                f'ignore_marks_of = ["{names[0]}"]; ignore_marks_of = [] accepts the loss.'
            )
        run.notes.append(note)


def _is_among(source: str, wanted: tuple[str, ...], run: Run) -> bool:
    """Whether a channel is named as in the file or as in the results."""
    renamed = run.channels["name"][run.channels["source"] == source]
    if setting_for(dict.fromkeys(wanted, ""), source, *renamed):
        return True
    electrode = electrodes_of([source])[0]
    return electrode is not None and electrode in electrodes_of(wanted)
