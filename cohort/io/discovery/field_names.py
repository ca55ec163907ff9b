"""Which of the pieces that differ between paths is the subject, and what the others are."""

import re
from collections.abc import Mapping

from cohort.io.discovery.vocabulary import GROUP, SITE, are_groups, are_occasions

Column = tuple[str, ...]
"""One piece of every path."""

_CUES = {
    "subject": r"sub|subj|subject|participant|vp|pp",
    "site": SITE,
    "group": GROUP,
    "session": r"ses|sess|session|day|visit|wave|week|night|time|timepoint",
    "run": r"r|run|block|part|trial",
    "task": r"task|cond|condition",
}
_LIKE_SUBJECT = r"p|s|id|pat|patient|person|child|case"
_FEW = 3


def name_fields(text_before: Mapping[Column, list[str]]) -> dict[Column, str]:
    """A name for each column, from its values and from what stands before it in the paths."""
    words = {column: _words(column, texts) for column, texts in text_before.items()}
    names: dict[Column, str] = {}
    for name, cue in _CUES.items():
        for column in words:
            if name not in names.values() and _is_cued(words[column], cue):
                names.setdefault(column, name)
    unnamed = [column for column in words if column not in names]
    if "subject" not in names.values() and words:
        # A lone number is somebody's even if it is called a block or a site.
        subject = _likeliest_subject(unnamed or list(words), words)
        names[subject] = "subject"
    for column in words:
        if column not in names:
            subject = next(column for column, name in names.items() if name == "subject")
            spare = [*_fitting_names(column, subject), f"field{len(names) + 1}"]
            names[column] = next(name for name in spare if name not in names.values())
    return names


def _words(column: Column, texts_before: list[str]) -> list[str]:
    """The words that lead up to a column's numbers, whether before the column or within it."""
    words = [re.search(r"([a-z]*)[-_ ]?$", text.lower()) for text in texts_before]
    own = {re.sub(r"[-_ ]?[0-9]+$", "", value.lower()) for value in set(column)}
    return [word[1] for word in words if word] + (list(own) if len(own) == 1 else [])


def _is_cued(words: list[str], cue: str) -> bool:
    return any(re.fullmatch(cue, word) for word in words)


def _likeliest_subject(columns: list[Column], words: Mapping[Column, list[str]]) -> Column:
    nameless = [c for c in columns if not are_groups(set(c)) and not are_occasions(set(c))]
    columns = nameless or columns
    if cued := [column for column in columns if _is_cued(words[column], _LIKE_SUBJECT)]:
        columns = cued
    columns = [c for c in columns if not any(_gathers(c, other) for other in columns)]
    numbered = [column for column in columns if re.search("[0-9]", column[0])]
    # Ids are mostly numbered, but 1 and 2 in the folders of many names are those people's visits.
    enough = min(_FEW + 1, max(map(_count, columns)))
    if any(_count(column) >= enough for column in numbered):
        columns = numbered
    first, widest = columns[0], max(columns, key=_count)
    # Two or three folders that each hold many ids are visits or sites.
    is_outer = _count(first) <= _FEW and _count(widest) >= 2 * _count(first)
    return widest if is_outer and not _is_serial(widest) else first


def _count(column: Column) -> int:
    return len(set(column))


def _is_serial(column: Column) -> bool:
    return _count(column) == len(column)


def _lies_within(inner: Column, outer: Column) -> bool:
    """Whether each value of ``inner`` occurs with only one of ``outer``, as people in sites."""
    return len(set(zip(inner, outer, strict=True))) == _count(inner) > _count(outer)


def _gathers(outer: Column, inner: Column) -> bool:
    """Whether ``outer`` is a site or group of ``inner``, and not a person with numbered files."""
    if not _lies_within(inner, outer):
        return False
    return not _is_serial(inner) or _count(inner) >= _FEW * _count(outer)


def _fitting_names(column: Column, subject: Column) -> list[str]:
    usual = ["session", "run", "task"] if column[0].isdecimal() else ["task", "session"]
    if are_groups(set(column)):
        return ["group", "site"]
    if _lies_within(subject, column) and not are_occasions(set(column)):
        return ["group", "site"]
    return usual
