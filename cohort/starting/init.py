"""Write a first job file for a folder of recordings."""

import json
import os
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from cohort.engine.planning.headers import read_header_apart
from cohort.engine.reading.presets import preset_steps
from cohort.errors import JobError, listed
from cohort.io.discovery.propose import propose_input
from cohort.io.discovery.recordings import Discovery, discover
from cohort.io.files.text import natural_key
from cohort.io.formats import ending_of
from cohort.io.settings import InputSettings, ReadOptions
from cohort.io.source import Source
from cohort.io.summaries.leftovers import leftovers
from cohort.notes import titled
from cohort.parameters import Outline
from cohort.starting.step_manual import commented_table
from cohort.steps.framework.registry import built_in_steps
from cohort.wording import counted

_NO_PRESET = "none"
_MOST_INSPECTED = 40
_FILES_IN_LINE = 3
_MOST_FILES = 50
_LISTS_FILES = re.compile(r"Left out \S+ files? (that the pattern|not named)")
_FOLDER_ABOVE = re.compile(r"[^{]*\{(?!subject\})(\w+)\}[^{/]*/")
_MOST_EVENTS = 60
_MOST_TASKS = 12
_LONGEST_NAME = 32
_ABOUT_STEPS = (
    "# The preset's steps. To change a setting, remove the # from it and from its [steps] line.",
    "# `cohort steps NAME` shows all settings; NAME is the word before the colon on that line.",
)
_ABOUT_OWN_STEPS = (
    "# Without a preset nothing is cleaned: the job reads the recordings as the result raw, and",
    "# runs the steps that you add. `cohort steps` lists them; `cohort steps NAME` explains one.",
)
_ABOUT_FILTERS = (
    "# The step highpass filters only the copy that ICA sees. To filter the trials and ERPs, add",
    "# lines such as highpass = 0.1 and lowpass = 30 under [steps.epochs].",
)


def init(
    preset: str, data: str | os.PathLike[str], job: str | os.PathLike[str] = "job.toml"
) -> Path:
    """Look at the recordings in ``data`` and write a commented job file.

    Parameters
    ----------
    preset
        The preset that the job uses, or ``"none"`` for a job whose steps are all its own.
    data
        The folder with the recordings. The job file names those that are left out.
    job
        The file to write, which must not exist yet.

    Returns
    -------
    Path
        The job file.

    Examples
    --------
    >>> import cohort
    >>> job = cohort.init("epos", "raw", "first.toml")
    >>> 'preset = "epos"' in job.read_text(encoding="utf-8")
    True
    """
    write_first_job(preset, Path(data), Path(job))
    return Path(job).expanduser().absolute()


def write_first_job(preset: str, data: Path, job: Path) -> list[str]:
    """Write the file, and return lines that tell what was found and what was left out."""
    steps = preset_steps(None if preset == _NO_PRESET else preset)
    folder, file = data.expanduser().absolute(), job.expanduser().absolute()
    if os.path.lexists(file):
        raise JobError(
            f"{file} exists already, and is left as it is. Name another file with --output."
        )
    proposed = {"path": folder, **propose_input(folder)}
    settings = InputSettings.model_validate(proposed)
    found = discover(settings)
    sources = found.sources
    chosen = sources[:: -(-len(sources) // _MOST_INSPECTED)]
    headers = [read_header_apart(source, ReadOptions()) for source in chosen]
    outlines = [each.outline for each in headers if each.outline is not None]
    averaged = bool(outlines) and all(outline.averaged for outline in outlines)
    told = _findings(settings, found)
    told += [f"Not readable yet: {each.error}" for each in headers if each.error][:5]
    if averaged and steps:
        told.append(f"These are averages, which no preset can clean. Use: init {_NO_PRESET}")

    lines = [
        "# Lines that start with # are comments: remove the # to use one.",
        _comment(f"`cohort check {file.name}` shows what will be done; `cohort run` does it."),
    ]
    if steps:
        lines.append(f"preset = {_quoted(preset)}")
    lines += ["", "[input]"]
    for key, value in proposed.items():
        if isinstance(value, Path):
            value = _from(file.parent, value)
        lines.append(f"{key} = {_quoted(value)}")
    lines += [*_choices(sources), *map(_comment, told)]
    lines += ["", "[output]", f"store = {_quoted(f'{file.stem}.zarr')}", ""]
    if len(chosen) == len(sources):
        where = "the recordings"
    else:
        where = f"{len(chosen)} of the recordings"
    if steps:
        lines += _conditions(outlines, where, makes_epochs="epochs" in steps)
        lines += _preset_tables(steps)
    elif averaged:
        lines += _tables_for_averages(outlines)
    else:
        lines += _conditions(outlines, where, makes_epochs=True)
        lines += _tables_for_signals(outlines)
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write("\n".join(lines) + "\n")
    except OSError as error:
        raise JobError(f"Cannot write {file}: {error.strerror}.") from None
    return [_printable(line) for line in told]


def _findings(settings: InputSettings, found: Discovery) -> list[str]:
    subjects = list(dict.fromkeys(source.fields["subject"] for source in found.sources))
    lines = [
        f"Found {counted(len(found.sources), 'recording')} of {counted(len(subjects), 'subject')}: "
        f"{listed(subjects, 6)}."
    ]
    if settings.subject_within:
        lines.append(
            f"Each {' and '.join(settings.subject_within)} uses the same ids, which are taken for "
            "different people. If they are the same, change subject_within to same_subjects_across."
        )
    elif (above := _FOLDER_ABOVE.match(settings.pattern or "")) and any(
        len(values) > 1 for values in _values_by_subject(found, above[1])
    ):
        lines.append(
            f"The folders {{{above[1]}}} use the same ids, which are taken for the same people. If "
            f'they are different people, add subject_within = ["{above[1]}"].'
        )
    recordings, unknown = leftovers(settings, found)
    if recordings and settings.pattern is not None:
        lines += _file_list("Left out {} that the pattern does not fit:", recordings)
    elif recordings:
        lines += _file_list("Left out {} whose names break BIDS's rules:", recordings)
    if unknown:
        lines += _file_list("Left out {} in which no recording was recognised:", unknown)
    # The lists above are longer than the notes on the same files.
    return lines + [titled(note) for note in found.notes if not _LISTS_FILES.match(note)]


def _values_by_subject(found: Discovery, field: str) -> list[set[str]]:
    values = defaultdict(set)
    for source in found.sources:
        values[source.fields["subject"]].add(source.fields[field])
    return list(values.values())


def _file_list(title: str, names: list[str]) -> list[str]:
    title = title.format(counted(len(names), "file"))
    if len(names) <= _FILES_IN_LINE:
        return [f"{title} {listed(names)}."]
    lines = [title, *(f"  {name}" for name in names[:_MOST_FILES])]
    if rest := Counter(ending_of(name) for name in names[_MOST_FILES:]):
        lines.append(f"  and {listed(f'{n:,} more {ending}' for ending, n in rest.items())}")
    return lines


def _preset_tables(steps: dict[str, dict[str, Any]]) -> list[str]:
    lines = ["", *_ABOUT_STEPS]
    if "highpass" in steps:
        lines += _ABOUT_FILTERS
    for name, table in steps.items():
        lines += commented_table(name, built_in_steps()[table.get("use", name)], table)
    return lines


def _tables_for_signals(outlines: list[Outline]) -> list[str]:
    lines = ["", *_ABOUT_OWN_STEPS]
    if not any(outline.events for outline in outlines):
        return [*lines, "", "# [steps.spectrum]  # power by frequency", "# band = [1, 30]"]
    lines += ["", "# [steps.epochs]  # a trial around each event of [conditions]; times in seconds"]
    if window := outlines[0].epoched:
        lines += [f"# tmin = {window[0]:g}", f"# tmax = {window[1]:g}"]
    else:
        lines += ["# tmin = -0.2", "# tmax = 0.8", "# highpass = 0.1  # Hz", "# lowpass = 30"]
    return [*lines, "", "# [steps.erp]  # the average of each condition's trials"]


def _tables_for_averages(outlines: list[Outline]) -> list[str]:
    names = dict.fromkeys(label for outline in outlines for label in outline.events)
    lines = [
        "# These files hold averages. They become the result erp, ready for measures and tests.",
        _comment(f"Their conditions: {listed(names)}."),
    ]
    return [*lines, "", "# [steps.grand_average]  # the mean over subjects", '# from = "erp"']


def _choices(sources: tuple[Source, ...]) -> list[str]:
    lines = []
    if "run" in sources[0].fields:
        lines.append('# join = ["run"]  # treat the runs of a session as one recording')
    tasks = sorted({source.fields.get("task", "") for source in sources} - {""})
    if 1 < len(tasks) <= _MOST_TASKS:
        lines.append(f"# include = {{ task = [{', '.join(map(_quoted, tasks))}] }}  # only these")
    return lines


def _conditions(outlines: list[Outline], where: str, makes_epochs: bool) -> list[str]:
    counts: Counter[str] = Counter()
    for outline in outlines:
        counts.update(outline.events)
    lines = ["[conditions]  # name = event label, or a list of labels"]
    if not counts:
        return [*lines, f"# No events were found in {where}."]
    use = "The preset uses none"
    if makes_epochs:
        use = "Epochs and ERPs are made for those you choose"
    lines.append(f"# The events in {where}. {use}.")
    names: set[str] = set()
    for label, count in sorted(counts.most_common(_MOST_EVENTS), key=lambda x: natural_key(x[0])):
        name = re.sub(r"[^A-Za-z0-9]+", "_", label)[:_LONGEST_NAME].strip("_") or "event"
        while name in names:
            name += "_"
        names.add(name)
        lines.append(f"# {name} = {_quoted(label)}  # {counted(count, 'time')}")
    if len(counts) > _MOST_EVENTS:
        lines.append(f"# {len(counts) - _MOST_EVENTS} rarer labels are not listed.")
    return lines


def _from(folder: Path, path: Path) -> str:
    """Relative if the two lie together, so that the study can be moved as a whole."""
    nearby = path.is_relative_to(folder.parent)
    if nearby:
        path = Path(os.path.relpath(path.resolve(), folder.resolve()))
    return path.as_posix()


def _quoted(text: object) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return f"# {_printable(text)}"


def _printable(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)
