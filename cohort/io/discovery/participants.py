"""The participant table, and which of its rows belongs to which subject."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from cohort.errors import DataError, listed
from cohort.io.events.labels import plain_number
from cohort.io.files.tables import blanked, find_column, read_table, typed
from cohort.io.files.text import is_number
from cohort.notes import warning
from cohort.wording import counted

Participant = dict[str, str | float | None]
Origins = Mapping[str, Mapping[str, str]]
"""For each subject's id the fields that it was made of: ``subject``, and any it is numbered in."""

RESERVED = frozenset(
    {"recording", "status", "error", "channel", "time", "condition", "epoch", "component"}
    | {"frequency", "cluster"}
)
"""Names of the store's own dimensions and columns."""

_BESIDE_OUR_OWN = {
    "notes": "is called 'participant_notes' in study.recordings",
    "warnings": "takes the place of cohort's own in study.recordings, whose 'notes' hold those",
}

ID_COLUMNS = (
    *("participant_id", "subject_id", "subject", "participant", "sub", "subj", "subj_id"),
    *("sub_id", "id", "code", "vp"),
)
_PREFIX = r"(?:(?:subject|participant|subj|sub|vp|pp|id|s|p)[-_ ]?)"


@dataclass(frozen=True)
class Participants:
    """Each subject's row, with every column, and what was done to get there."""

    rows: dict[str, Participant]
    notes: list[str]
    unclaimed: list[str]
    """The ids of the rows that belong to none of the subjects."""

    def without_recording(self, left_out: Iterable[str]) -> list[str]:
        """The unclaimed ids, less those of subjects whose recordings the job leaves out."""
        known = set(map(_without_padding, [*self.rows, *left_out]))
        return [name for name in self.unclaimed if _without_padding(name) not in known]


def read_participants(path: Path, subjects: Origins, fields: Iterable[str]) -> Participants:
    """Find the row of each subject. A subject without one has ``None`` in every column."""
    whole = read_table(path, ID_COLUMNS, verbatim=True)
    id_column = find_column(whole, ID_COLUMNS) or whole.columns[0]
    # NA is a missing value anywhere but among the ids, where it may be somebody's initials.
    for column in whole.columns.drop(id_column):
        whole[column] = pd.Series(blanked(list(whole[column])), whole.index, dtype=object)
    whole = whole[~whole[id_column].str.lower().isin(["", "n/a", "#n/a"])]
    table = whole.drop_duplicates()
    lines = _lines_of(subjects, table[id_column], path)
    lines |= _lines_within(subjects, lines, table, id_column, path)
    if not lines:
        raise DataError(
            f"{path}: no id in column {id_column!r} ({listed(table[id_column], 5)}) fits a subject "
            f"({listed(subjects, 5)}). Name the column of ids participant_id, and write them as "
            "in the files' names."
        )
    notes = _second_rows(lines, table, id_column, path)
    if repeated := list(dict.fromkeys(whole[id_column][whole.duplicated()])):
        notes.append(f"{path.name} repeats the row of {listed(repeated, 5)}, which counts once.")
    if absent := [subject for subject in subjects if subject not in lines]:
        notes.append(
            f"{path.name} has no row for {counted(len(absent), 'subject')}: {listed(absent, 10)}."
        )
    taken = RESERVED | set(fields)
    if "participant_notes" in table:
        taken |= {"notes"}
    columns = {}
    for column in table.columns.drop(id_column):
        name = column.replace("/", "_")
        while name in taken or name in columns or (name != column and name in table):
            name = f"participant_{name}"
        if name != column:
            notes.append(f"Column {column!r} of {path.name} is called {name!r} in the results.")
        elif name in _BESIDE_OUR_OWN:
            notes.append(f"Column {column!r} of {path.name} {_BESIDE_OUR_OWN[name]}.")
        values = typed(table, column)
        notes += _doubts(values, column, path)
        columns[name] = {line: _known(value) for line, value in values.items()}
    rows = {}
    for subject in subjects:
        line = lines.get(subject)
        rows[subject] = {name: cells.get(line) for name, cells in columns.items()}
    return Participants(rows, notes, list(table[id_column].drop(list(lines.values()))))


def _known(value: str | float) -> str | float | None:
    if value == "" or pd.isna(value):
        return None
    return value


def _doubts(values: pd.Series, column: str, path: Path) -> list[str]:
    """Notes on a column of text that may not be what its author meant."""
    texts = [value for value in values if isinstance(value, str) and value]
    words = sorted({text for text in texts if not is_number(text)})
    if words and sum(map(is_number, texts)) > len(texts) / 2:
        return [f"Column {column!r} of {path.name} is text because of {listed(words, 5)}."]
    spellings = defaultdict(list)
    for word in words:
        spellings[word.casefold()].append(word)
    notes = [
        f"Column {column!r} of {path.name} has {listed(same)}, which count as different values."
        for same in spellings.values()
        if len(same) > 1
    ]
    return notes[:3]


def _without_bids_prefix(name: str) -> str:
    return name.casefold().removeprefix("sub-")


def _without_padding(name: str) -> str:
    name = re.sub(rf"^{_PREFIX}+(?=[0-9])", "", _without_bids_prefix(plain_number(name)))
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", name)


def _lines_of(subjects: Collection[str], ids: pd.Series, path: Path) -> dict[str, int]:
    """Pair subjects and lines, by ever looser spellings, each line at most once."""
    lines: dict[str, int] = {}
    spellings: tuple[Callable[[str], str], ...] = (str, _without_bids_prefix, _without_padding)
    for spelling in spellings:
        used = set(lines.values())
        free, claims = defaultdict(list), defaultdict(list)
        for line, name in ids.items():
            if line not in used:
                free[spelling(name)].append(line)
        for subject in subjects:
            if subject not in lines:
                claims[spelling(subject)].append(subject)
        for key, claimants in claims.items():
            if key not in free:
                continue
            if len(free[key]) > 1 or len(claimants) > 1:
                rows = listed(f"{ids[line]!r} on line {line}" for line in free[key])
                raise DataError(
                    f"{path}: it is not clear which row ({rows}) belongs to which subject "
                    f"({listed(claimants)}). Give each subject one row, with the id as in the "
                    "files' names."
                )
            line, subject = free[key][0], claimants[0]
            if _may_be_one(ids[line], subject):
                lines[subject] = line
    return lines


def _lines_within(
    subjects: Origins, known: Mapping[str, int], table: pd.DataFrame, id_column: str, path: Path
) -> dict[str, int]:
    """The lines of subjects that are numbered anew in each group, by their number and group."""
    uses = Counter(origin["subject"] for origin in subjects.values())
    groups: dict[tuple[tuple[str, str], ...], dict[str, str]] = defaultdict(dict)
    for full_id, origin in subjects.items():
        group = tuple(item for item in origin.items() if item[0] != "subject")
        if group and full_id not in known:
            groups[group][origin["subject"]] = full_id
    lines: dict[str, int] = {}
    for group, members in groups.items():
        rows = table.drop(index=[*known.values(), *lines.values()])
        for field, value in group:
            if column := find_column(table, [field]):
                rows = rows[rows[column].map(_without_padding) == _without_padding(value)]
        has_group = all(find_column(table, [field]) for field, _ in group)
        clear = [number for number in members if has_group or uses[number] == 1]
        for number, line in _lines_of(clear, rows[id_column], path).items():
            lines[members[number]] = line
    return lines


def _second_rows(
    lines: Mapping[str, int], table: pd.DataFrame, id_column: str, path: Path
) -> list[str]:
    """Warn of a row that nobody got, and whose id is a subject's in another spelling."""
    ids, values = table[id_column], table.drop(columns=id_column)
    used = {_without_padding(ids[line]): line for line in lines.values()}
    pairs = []
    for line in ids.index.difference(list(lines.values())):
        first = used.get(_without_padding(ids[line]))
        # Rows of exactly one id got this far only because their groups tell them apart.
        if first is None or ids[first] == ids[line] or not _may_be_one(ids[first], ids[line]):
            continue
        if not values.loc[first].equals(values.loc[line]):
            pairs.append(f"{ids[first]!r} (line {first}) and {ids[line]!r} (line {line})")
    if not pairs:
        return []
    return [
        warning(
            f"{path.name} has two different rows for what may be one person: {listed(pairs, 3)}. "
            "The one named first is used. Delete the wrong row, or give it an id of its own."
        )
    ]


def _may_be_one(name: str, other: str) -> bool:
    """P01 may be a patient and S01 somebody else, but only if both names say so."""
    return len({_letter(name), _letter(other)} - {""}) < 2


def _letter(name: str) -> str:
    short = re.fullmatch(r"([a-z])[-_ ]?[0-9].*", _without_bids_prefix(name))
    if short is None:
        return ""
    return short[1]
