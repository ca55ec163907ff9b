"""A first ``[input]`` table for a folder of recordings."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from cohort.errors import DataError, JobError, listed
from cohort.io.bids.layout import is_bids
from cohort.io.discovery.candidates import form_of, recordings_among, stem_of
from cohort.io.discovery.field_names import Column, name_fields
from cohort.io.discovery.outputs import Outputs
from cohort.io.discovery.participants import Origins, read_participants
from cohort.io.discovery.patterns import Pattern
from cohort.io.files.folders import files_below
from cohort.io.formats import MAKERS, READERS, ending_of, is_continuation, is_general, is_recording

# From fine to coarse: letters and digits apart; words between separators; whole names.
_SPLITS = (r"([0-9]+|[^\W\d_]+)", r"([^/_\-. ]+)", r"([^/_]+)", r"([^/]+)")
# A few stray files, such as test.edf, should not spoil the pattern of the others.
_MOST = 0.85
# Signals in text or MATLAB files beside a maker's own format are more often motion or gaze.
_WEIGHT_OF_TEXT = 0.3
_DATE = re.compile(
    r"(?<![0-9])(19|20)[0-9]{2}([-_.]?)[01][0-9]\2[0-3][0-9]([-_ T.:]?[0-9]{2}){0,3}(?![0-9])"
)
_TABLE = re.compile(r"(partici|subj|demogra)[^/]*\.(tsv|csv|xlsx|txt)$", re.IGNORECASE)
_ENDING = re.compile(r"\.[^./]*(\.gz)?$", re.IGNORECASE)
_PROCESSED = re.compile(r"[-_](epo|ave)\.fif(\.gz)?$")


def propose_input(folder: Path) -> dict[str, str | Path | list[str]]:
    """Propose ``pattern`` (absent for BIDS), and ``subject_within`` and ``participants`` if apt."""
    if not folder.is_dir():
        raise JobError(f"There is no folder {folder}.")
    if is_bids(folder):
        table = folder / "participants.tsv"
        if table.is_file():
            return {"participants": table}
        return {}
    names = input_files(folder)
    recordings = recordings_among(folder, names)
    pattern = propose_pattern(recordings)
    if pattern is None:
        raise JobError(
            f"{folder} holds no recordings ({listed(READERS, len(READERS))}). "
            f"Its files: {listed(names, 8)}."
        )
    rows = [values for values in map(Pattern(pattern).match, recordings) if values]
    within: list[str] = [name for name in ("site", "group") if name in rows[0]]
    origins = {}
    for row in rows:
        origin = {name: row[name] for name in (*within, "subject")}
        origins["_".join(origin.values())] = origin
    proposal: dict[str, str | Path | list[str]] = {"pattern": pattern}
    if len(origins) > len({row["subject"] for row in rows}):
        proposal["subject_within"] = within
    else:
        origins = {row["subject"]: {"subject": row["subject"]} for row in rows}
    tables = set(names) - set(recordings)
    if best := _best_table(folder, tables, origins):
        proposal["participants"] = best
    return proposal


def input_files(folder: Path) -> list[str]:
    """All files below a folder, but for later parts of recordings and for cohort's results."""
    names = set(files_below(folder))
    outputs = Outputs(folder)
    return [n for n in sorted(names) if not is_continuation(n, names) and not outputs.holds(n)]


def _best_table(folder: Path, names: set[str], subjects: Origins) -> Path | None:
    """The table with rows for the most subjects, if that is more than half of them."""
    covered = {}
    nearest_first = sorted(filter(_TABLE.search, names), key=lambda name: (name.count("/"), name))
    for name in nearest_first[:5]:
        with suppress(DataError):
            rows = read_participants(folder / name, subjects, ()).rows.values()
            covered[folder / name] = sum(bool(set(row.values()) - {None}) for row in rows)
    best = max(covered, key=lambda path: covered[path], default=None)
    if best and covered[best] > len(subjects) / 2:
        return best
    return None


def propose_pattern(names: Sequence[str]) -> str | None:
    """A pattern with ``{subject}`` for the commonest kind among these relative paths."""
    if not names:
        return None
    kinds = defaultdict(list)
    for name in names:
        stage = ""
        if processed := _PROCESSED.search(name):
            stage = processed[1]
        kinds[_ending(name), name.count("/"), stage].append(name)

    def rank(kind: tuple[str, int, str]) -> tuple[float, bool]:
        ending, _, stage = kind
        weight: float = len(kinds[kind])
        if is_general(ending) and ending != ".eeg":
            weight *= _WEIGHT_OF_TEXT
        return weight, not stage

    kind = max(kinds, key=rank)
    ending, commonest = kind[0], kinds[kind]
    names = _with_other_formats(commonest, names)
    if len(names) != len(commonest):
        ending = ".*"
    stems = [_ENDING.sub("", name) for name in names]
    undated = [_DATE.sub("*", stem) for stem in stems]
    for text in (*_candidates(undated), *_candidates(stems)):
        found = [values for values in map(Pattern(text + ending).match, names) if values]
        are_told_apart = len({tuple(values.values()) for values in found}) == len(found)
        if are_told_apart and len(found) >= _MOST * len(names):
            return text + ending
    folders = [f"{{folder{level + 1}}}/" for level in range(names[0].count("/"))]
    return "".join(folders) + "{subject}" + ending


def _ending(name: str) -> str:
    return name.removeprefix(_ENDING.sub("", name)).lower()


def _with_other_formats(chosen: list[str], names: Sequence[str]) -> list[str]:
    """Add files of other makers that are named alike, unless some are copies of each other."""
    if not is_recording(chosen[0]):
        return chosen
    forms = {form_of(stem_of(name)) for name in chosen}
    makers = [name for name in names if is_recording(name) or ending_of(name) in MAKERS]
    alike = [name for name in makers if form_of(stem_of(name)) in forms]
    if len(set(map(stem_of, alike))) == len(alike):
        return alike
    return chosen


def _candidates(stems: list[str]) -> Iterator[str]:
    for split in _SPLITS:
        rows = [re.split(split, stem) for stem in stems]
        shape, count = Counter(tuple(row[::2]) for row in rows).most_common(1)[0]
        rows = [row for row in rows if tuple(row[::2]) == shape]
        text = _pattern_of(list(zip(*rows, strict=True)))
        if count >= _MOST * len(stems) and "{subject}" in text and "}{" not in text:
            yield text


def _pattern_of(columns: list[Column]) -> str:
    """Turn the pieces that differ between paths into fields."""
    text_before = defaultdict(list)
    for index, column in enumerate(columns):
        if len(set(column)) > 1:
            text_before[column].append("".join(earlier[0] for earlier in columns[:index]))
    names = name_fields(text_before)
    pieces = []
    for column in columns:
        if column in names:
            pieces.append("{" + names[column] + "}")
        else:
            pieces.append(re.sub(r"([{}])", r"\1\1", column[0]))  # a brace is written twice
    return "".join(pieces)
