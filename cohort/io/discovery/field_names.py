"""What the usual words in paths stand for, and which of the pieces that differ is the subject."""

import re
from collections.abc import Collection, Mapping

Column = tuple[str, ...]
"""One piece of every path."""

_GROUP = r"groups?|grp|gruppe|cohort|diagnosis|dx|population|arm|sex|gender|age|class"
_SITE = r"sites?|cent(er|re)|lab|hospital|clinic|school|country|city"

_PEOPLE = (
    r"patients?|healthy|(fe)?males?|men|women|children|adults?|young(er)?|older|elderly"
    r"|(group|grp|site|cent(er|re)|lab|cohort|hospital|clinic)[-_ ]?([0-9]+|[a-z])"
)
# Each of these could be a condition too, so it takes two to speak of groups.
_PEOPLE_OR_NOT = (
    r"controls?|ctrl|ctl|con|hc|cn|td|pat|cases?|old|experimental|pd|ad|mci|ftd|adhd|asd|mdd|sz"
    r"|scz|ocd|ptsd|als|tbi|schizophrenia|depress(ed|ion)|autism|parkinsons?|epilepsy|stroke"
)
_WITHIN_PERSON = (
    r"rest(ing)?|task|oddball|eo|ec|(eyes[-_ ]?)?(open|closed)|go|nogo|gonogo|n?back|flanker|stroop"
    r"|mmn|p300|n170|n400|erp|ssvep|assr|motor|visual|auditory|sleep|wake|baseline|pre|post"
    r"|before|after|follow[-_ ]?up|sham|active|placebo|drug|raw|clean(ed)?"
)

_CUES = {
    "subject": r"sub|subj|subject|participant|vp|pp",
    "site": _SITE,
    "group": _GROUP,
    "session": r"ses|sess|session|day|visit|wave|week|night|time|timepoint",
    "run": r"r|run|block|part|trial",
    "task": r"task|cond|condition",
}
_LIKE_SUBJECT = r"p|s|id|pat|patient|person|child|case"
_FEW = 3


def _names_people(word: str) -> bool:
    """Whether this is beyond doubt a group or a site, such as ``patients`` or ``site2``."""
    return bool(re.fullmatch(_PEOPLE, word.lower()))


def are_groups(values: Collection[str]) -> bool:
    """Whether a field with these values parts the people, as ``HC`` and ``PD`` do."""
    words = {value.lower() for value in values}
    likely = [word for word in words if re.fullmatch(_PEOPLE_OR_NOT, word)]
    return any(map(_names_people, words)) or len(likely) > 1


def _are_occasions(values: Collection[str]) -> bool:
    """Whether most of these are tasks or visits, such as ``rest`` or ``post``."""
    known = [value for value in values if re.fullmatch(rf"({_WITHIN_PERSON})[0-9]*", value.lower())]
    return len(known) >= len(values) / 2


def is_group_field(name: str, values: Collection[str]) -> bool:
    """Whether a field's name or its values say that no person has two of its values."""
    is_named_so = re.fullmatch(rf"(\w+_)?({_GROUP}|{_SITE})(_?(id|name|[0-9]+))?", name.lower())
    return bool(is_named_so) or are_groups(values)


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
    words = []
    for text in texts_before:
        if word := re.search(r"([a-z]*)[-_ ]?$", text.lower()):
            words.append(word[1])
    own = {re.sub(r"[-_ ]?[0-9]+$", "", value.lower()) for value in set(column)}
    if len(own) == 1:
        words += own
    return words


def _is_cued(words: list[str], cue: str) -> bool:
    return any(re.fullmatch(cue, word) for word in words)


def _likeliest_subject(columns: list[Column], words: Mapping[Column, list[str]]) -> Column:
    nameless = [c for c in columns if not are_groups(set(c)) and not _are_occasions(set(c))]
    columns = nameless or columns
    if cued := [column for column in columns if _is_cued(words[column], _LIKE_SUBJECT)]:
        columns = cued
    columns = [column for column in columns if not _gathers_any(column, columns)]
    numbered = [column for column in columns if re.search("[0-9]", column[0])]
    # Ids are mostly numbered, but 1 and 2 in the folders of many names are those people's visits.
    enough = min(_FEW + 1, max(map(_count, columns)))
    if any(_count(column) >= enough for column in numbered):
        columns = numbered
    first, widest = columns[0], max(columns, key=_count)
    # Two or three folders that each hold many ids are visits or sites.
    is_outer = _count(first) <= _FEW and _count(widest) >= 2 * _count(first)
    if is_outer and not _is_serial(widest):
        return widest
    return first


def _count(column: Column) -> int:
    return len(set(column))


def _is_serial(column: Column) -> bool:
    return _count(column) == len(column)


def _lies_within(inner: Column, outer: Column) -> bool:
    """Whether each value of ``inner`` occurs with only one of ``outer``, as people in sites."""
    return len(set(zip(inner, outer, strict=True))) == _count(inner) > _count(outer)


def _gathers_any(outer: Column, columns: list[Column]) -> bool:
    return any(_gathers(outer, inner) for inner in columns)


def _gathers(outer: Column, inner: Column) -> bool:
    """Whether ``outer`` is a site or group of ``inner``, and not a person with numbered files."""
    if not _lies_within(inner, outer):
        return False
    return not _is_serial(inner) or _count(inner) >= _FEW * _count(outer)


def _fitting_names(column: Column, subject: Column) -> list[str]:
    if are_groups(set(column)):
        return ["group", "site"]
    if _lies_within(subject, column) and not _are_occasions(set(column)):
        return ["group", "site"]
    if column[0].isdecimal():
        return ["session", "run", "task"]
    return ["task", "session"]
