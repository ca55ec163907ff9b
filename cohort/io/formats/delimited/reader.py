"""A signal from a text file."""

import re
from dataclasses import replace
from pathlib import Path

from cohort.io.files.folders import sibling
from cohort.io.files.text import readings
from cohort.io.formats.columns.assembly import run_from_sheet
from cohort.io.formats.columns.roles import is_named_like_eeg
from cohort.io.formats.columns.sheet import name_and_unit
from cohort.io.formats.delimited.cells import read_cells
from cohort.io.formats.delimited.headsets import apply_known, labels_in
from cohort.io.formats.delimited.layout import Layout, find_layout, is_value
from cohort.io.run import Run, volts_per
from cohort.io.settings import ReadOptions

_FEWEST_SAMPLES = 100
_OTHER_FILES = re.compile(r"(?i).*[_.-](events|motion|physio|stim|beh|channels|electrodes)\..*")
_EYELINK_FLAGS = re.compile(r"[.ICR]{3,5}")


def open_text(path: Path, options: ReadOptions) -> Run:
    layout = find_layout(path)
    if labels := labels_in(layout.preamble):
        layout = replace(layout, names=labels)
    sheet = read_cells(path, layout, options)
    apply_known(sheet, layout.preamble)
    return run_from_sheet(sheet, options)


def looks_like_eeg(path: Path) -> bool:
    """Whether a file starts with many rows of numbers that are named like EEG, or not at all."""
    if _OTHER_FILES.fullmatch(path.name):
        return False
    if path.suffix.lower() == ".dat" and sibling(path, ".vhdr"):
        return False
    layout = find_layout(path)
    if layout.in_rows:
        return layout.width >= _FEWEST_SAMPLES
    # Few lines fit into the start of a file with hundreds of channels.
    if layout.n_lines < _FEWEST_SAMPLES and layout.n_lines * layout.width < 5000:
        return False
    # The lines of a log differ in their number of cells.
    if 2 * sum(len(cells) == layout.width for cells in layout.rows) <= len(layout.rows):
        return False
    for cells in layout.rows:
        if any(_EYELINK_FLAGS.fullmatch(cell.strip()) for cell in cells):
            return False
    return any(_may_be_eeg(layout, index) for index in range(layout.width))


def _may_be_eeg(layout: Layout, index: int) -> bool:
    cells = [row[index].strip() for row in layout.rows if index < len(row)]
    if 2 * sum(map(is_value, cells)) < len(cells):
        return False
    if any(name and not name.isdigit() for name in layout.names[1:] or layout.names):
        if index >= len(layout.names):
            return False
        name, unit = name_and_unit(layout.names[index])
        return is_named_like_eeg(name) or bool(volts_per(unit))
    # A log without a header holds rising times and a few codes.
    values = [found[layout.decimal] for found in map(readings, cells) if layout.decimal in found]
    return 2 * len(set(values)) > len(values) and values != sorted(values)
