"""Whose each file is: the keys that settle it, and warnings where ids may mix people up."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from cohort.errors import JobError, listed, suggestion
from cohort.io.discovery.field_names import are_groups, is_group_field
from cohort.io.discovery.search import Found
from cohort.io.files.text import natural_key
from cohort.io.settings import InputSettings
from cohort.notes import warning


def check_keys(fields: list[str], settings: InputSettings) -> None:
    for key in ("subject_within", "same_subjects_across"):
        for name in getattr(settings, key):
            if name not in fields:
                raise JobError(
                    f"input.{key}: there is no field {name!r}. {suggestion(name, fields)}"
                )
    for key in ("subject_within", "subject_ids"):
        if getattr(settings, key) and "subject" not in fields:
            raise JobError(f"input.{key} needs a field {{subject}} in the pattern.")
    for name in settings.subject_within:
        if name == "subject":
            raise JobError('input.subject_within takes other fields, such as ["group"].')
        if "subject" in settings.join:
            raise JobError("input.subject_within needs a field {subject} that is not joined.")
        if name in (*settings.same_subjects_across, *settings.join):
            raise JobError(
                f"input.subject_within says that each {name} has its own people, so {name!r} "
                "cannot be in same_subjects_across or join too. Remove it from one."
            )


def respelled(found: Found, settings: InputSettings) -> Found:
    """Apply ``subject_ids``."""
    if not settings.subject_ids:
        return found
    present = {values["subject"] for _, values in found}
    for spelled, right in settings.subject_ids.items():
        if spelled not in present:
            allowed = suggestion(spelled, sorted(present, key=natural_key))
            raise JobError(f"input.subject_ids: no file has subject {spelled!r}. {allowed}")
        if not right.strip() or "/" in right:
            raise JobError(f"input.subject_ids: {right!r} is no id. Write it as in a file's name.")
    right_ids = {subject: settings.subject_ids.get(subject, subject) for subject in present}
    return [(path, values | {"subject": right_ids[values["subject"]]}) for path, values in found]


def with_full_ids(fields: Mapping[str, str], settings: InputSettings) -> dict[str, str]:
    """Apply ``subject_within``, so that a subject's id is unique in the study."""
    if "subject" not in fields:
        return dict(fields)
    parts = [fields[name] for name in (*settings.subject_within, "subject")]
    return {**fields, "subject": "_".join(parts)}


def identity_warnings(found: Found, fields: list[str], settings: InputSettings) -> list[str]:
    """Where two people may count as one, or one as two."""
    rows = [with_full_ids(values, settings) for _, values in found]
    texts = []
    for name in fields:
        if name in settings.same_subjects_across:
            continue
        values = {row[name] for row in rows}
        if name != "subject" and not is_group_field(name, values):
            continue
        if name in settings.join:
            texts += _joined_people(rows, name, settings)
        elif name != "subject" and "subject" in fields:
            texts += _repeated_ids(rows, name, settings)
    if "subject" in fields:
        texts += _unnamed_groups(found, rows, settings)
        texts += _similar_ids(found, settings)
    return [warning(text) for text in texts]


def _joined_people(rows: list[dict[str, str]], name: str, settings: InputSettings) -> list[str]:
    by_recording = defaultdict(set)
    for row in rows:
        recording = tuple(value for field, value in row.items() if field not in settings.join)
        by_recording[recording].add(row[name])
    mixed = next((values for values in by_recording.values() if len(values) > 1), None)
    if mixed is None:
        return []
    return [
        f"`join` makes one recording of files that differ in {name} ({_some(mixed)}), which look "
        f"like different people. Take {name!r} out of join. If they are one person, write "
        f"{_line('same_subjects_across', settings, name)} under [input]."
    ]


def _repeated_ids(rows: list[dict[str, str]], name: str, settings: InputSettings) -> list[str]:
    by_subject = defaultdict(set)
    for row in rows:
        by_subject[row["subject"]].add(row[name])
    repeated = [subject for subject, values in by_subject.items() if len(values) > 1]
    if not repeated:
        return []
    return [
        f"The same ids ({_some(repeated)}) occur under more than one {name} "
        f"({_some(by_subject[repeated[0]])}). Each id is taken for one person, so tests are paired "
        "and count too few people. If they are different people, write "
        f"{_line('subject_within', settings, name)} under [input]; if they are the same, "
        f"{_line('same_subjects_across', settings, name)}."
    ]


def _unnamed_groups(found: Found, rows: list[dict[str, str]], settings: InputSettings) -> list[str]:
    """A ``*`` in the pattern can hide the folder that tells two people of one id apart."""
    if "*" not in (settings.pattern or ""):
        return []
    folders = defaultdict(list)
    for (path, values), row in zip(found, rows, strict=True):
        parts = path.relative_to(settings.path).parts[:-1]
        hidden = {part for part in parts if not _shows_field(part, values)}
        folders[row["subject"]].append(hidden)
    for subject, each in folders.items():
        differing = set.union(*each) - set.intersection(*each)
        if len(differing) > 1 and are_groups(differing):
            return [
                f"The files of {subject} lie in the folders {_some(differing)}, and are taken for "
                "one person's. Make that folder a field {group} of the pattern. Then write "
                'subject_within = ["group"] under [input] if they are different people, or '
                'same_subjects_across = ["group"] if they are the same.'
            ]
    return []


def _shows_field(folder: str, fields: Mapping[str, str]) -> bool:
    """Whether a folder's name is a field's value, as ``site2`` is where the site is ``2``."""
    last_piece = re.sub(r"^[^\W\d_]+[-_ ]?(?=[0-9])", "", folder)
    return any(value in (folder, last_piece) for value in fields.values())


def _similar_ids(found: Found, settings: InputSettings) -> list[str]:
    settled = {spelled for spelled, right in settings.subject_ids.items() if spelled == right}
    spellings = defaultdict(set)
    for _, values in found:
        if values["subject"] not in settled:
            group = tuple(values[name] for name in settings.subject_within)
            spellings[group, _without_spelling(values["subject"])].add(values["subject"])
    alike = [sorted(ids, key=lambda name: (len(name), name)) for ids in spellings.values()]
    alike = [ids for ids in alike if len(ids) > 1]
    if not alike:
        return []
    pairs = []
    for *others, longest in alike[:5]:
        pairs += [(other, longest) for other in others]
    same = ", ".join(f"{_quoted(other)} = {_quoted(right)}" for other, right in pairs)
    apart = ", ".join(f"{_quoted(other)} = {_quoted(other)}" for other, _ in pairs)
    return [
        f"Ids that differ only in spelling ({listed(map(' and '.join, alike), 5)}) are taken for "
        f"different people. If they are the same person, write subject_ids = {{ {same} }} under "
        f"[input]; if not, subject_ids = {{ {apart} }}."
    ]


def _without_spelling(subject: str) -> tuple[str, ...]:
    """An id's words and numbers, without case, separators and leading zeros."""
    bare = re.sub(r"^sub(j|ject)?[-_ ]?(?=[0-9])", "", subject.casefold())
    pieces = re.findall(r"[0-9]+|[^\W\d_]+|[^-_ ]", bare)
    return tuple(piece.lstrip("0") for piece in pieces)


def _line(key: str, settings: InputSettings, name: str) -> str:
    return f"{key} = {_quoted([*getattr(settings, key), name])}"


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _some(values: Iterable[str]) -> str:
    return listed(sorted(values, key=natural_key), 4)
