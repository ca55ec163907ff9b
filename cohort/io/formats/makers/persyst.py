"""Persyst: a layout file of text, and the samples in ``.dat``.

MNE's reader needs a patient's birth date, sex and hand, which anonymised layouts lack.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.io.files.folders import named_beside, sibling
from cohort.io.files.text import read_text
from cohort.io.run import Run, channel_table, event_table
from cohort.io.settings import ReadOptions
from cohort.notes import warning
from cohort.schema import JOIN

_SAMPLE_TYPES = {"0": "<i2", "7": "<i4"}
_NEEDED = ("samplingrate", "calibration", "waveformcount", "datatype")
_SHORTEST_PAUSE = 1.0
"""Seconds. The layout's clock times are rounded."""

Sections = dict[str, list[str]]


def companions(path: Path) -> list[Path]:
    """The data file. One of the layout's own name comes first, as after a renaming."""
    named = _file_info(_sections(path)).get("file", "")
    if found := sibling(path, ".dat") or named_beside(path, named):
        return [found]
    return []


def open_persyst(path: Path, options: ReadOptions) -> Run:
    sections = _sections(path)
    info = _file_info(sections)
    if info.get("filetype", "interleaved").lower() != "interleaved":
        raise DataError(
            f"this Persyst layout only points to a recording of the type {info['filetype']}. "
            f"Let the pattern name that file ({info.get('file')}), or export it as EDF."
        )
    if lacking := [key for key in _NEEDED if key not in info]:
        raise DataError(f"this Persyst layout does not state its {lacking[0]}. Copy it again.")
    if info["datatype"] not in _SAMPLE_TYPES:
        raise DataError(f"Persyst's data type {info['datatype']} is not read. Export it as EDF.")
    data_file = next(iter(companions(path)), None)
    if data_file is None or not data_file.is_file():
        raise DataError(f"its data file {path.stem}.dat is missing. Put it beside the layout.")
    names = _channel_names(sections, int(info["waveformcount"]))
    sample_type = np.dtype(_SAMPLE_TYPES[info["datatype"]])
    header_bytes = int(info.get("headerlength", 0))
    frame_bytes = len(names) * sample_type.itemsize
    n_samples, rest = divmod(data_file.stat().st_size - header_bytes, frame_bytes)
    volts_per_step = float(info["calibration"]) * 1e-6

    def read(picks: Sequence[int], start: int, stop: int) -> NDArray[np.float32]:
        steps = np.memmap(data_file, sample_type, "r", header_bytes, (n_samples, len(names)))
        data = np.array(steps[start:stop, list(picks)].T, dtype=np.float32, order="C")
        data *= volts_per_step
        return data

    run = Run(float(info["samplingrate"]), n_samples, channel_table(names, scale=1e-6), read)
    if rest:
        problem = f"{data_file.name} is truncated: it ends within a sample."
        if not options.accept_truncated:
            raise DataError(f"{problem} Copy it again, or set accept_truncated = true.")
        run.notes.append(problem)
    run.events = _comments(sections)
    _mark_pauses(run, sections)
    return run


def _sections(path: Path) -> Sections:
    sections: Sections = defaultdict(list)
    name = ""
    for line in map(str.strip, read_text(path).split("\n")):
        if line.startswith("[") and line.endswith("]"):
            name = line[1:-1].lower()
        elif line:
            sections[name].append(line)
    return sections


def _pairs(lines: list[str]) -> list[tuple[str, str]]:
    parts = (line.partition("=") for line in lines)
    return [(key.strip(), value.strip()) for key, _, value in parts]


def _file_info(sections: Sections) -> dict[str, str]:
    return {key.lower(): value for key, value in _pairs(sections["fileinfo"])}


def _channel_names(sections: Sections, count: int) -> list[str]:
    by_number = {int(number): name for name, number in _pairs(sections["channelmap"])}
    if not by_number or len(by_number) != count:
        raise DataError(f"its channel map names {len(by_number)} of {count} channels. Correct it.")
    return [by_number[number] for number in sorted(by_number)]


def _comments(sections: Sections) -> pd.DataFrame:
    onsets, durations, texts = [], [], []
    for line in sections["comments"]:
        onset, duration, _state, _kind, text = line.split(",", 4)
        onsets.append(float(onset))
        durations.append(float(duration))
        texts.append(text)
    return event_table(onsets, durations, texts)


def _mark_pauses(run: Run, sections: Sections) -> None:
    stamps = [(int(n) / run.sfreq, float(clock)) for n, clock in _pairs(sections["sampletimes"])]
    for (earlier, earlier_clock), (time, clock) in pairwise(stamps):
        pause = (clock - earlier_clock) - (time - earlier)
        if abs(pause) > _SHORTEST_PAUSE and time < run.duration:
            run.spans.append((time, time, JOIN, "recording resumed"))
    if run.spans and (run.events["onset"] > run.spans[0][0]).any():
        run.notes.append(
            warning(
                f"The recording pauses at {run.spans[0][0]:g} s. Later comments are placed as if "
                "their times left pauses out. Check one, and give an `event_table` if it is off."
            )
        )
