"""One reader per file format. Each turns a file into a ``Run`` without loading its signal."""

import re
from collections.abc import Container

COMMON_READERS = {
    ".edf": "cohort.io.formats.edf:open_edf",
    ".bdf": "cohort.io.formats.edf:open_edf",
    ".vhdr": "cohort.io.formats.brainvision:open_brainvision",
    ".set": "cohort.io.formats.eeglab:open_eeglab",
    ".fif": "cohort.io.formats.fif:open_fif",
    ".gdf": "cohort.io.formats.gdf:open_gdf",
    ".cnt": "cohort.io.formats.makers.neuroscan:open_cnt",
    ".raw": "cohort.io.formats.makers.egi:open_egi_raw",
    ".mff": "cohort.io.formats.makers.egi:open_mff",
    ".erp": "cohort.io.formats.erplab:open_erp",
    ".xdf": "cohort.io.xdf.eeg:open_xdf",
    ".xdfz": "cohort.io.xdf.eeg:open_xdf",
}

_RARER_READERS = {
    ".cdt": "cohort.io.formats.makers.curry:open_curry",
    ".lay": "cohort.io.formats.makers.persyst:open_persyst",
    ".avr": "cohort.io.formats.makers.others:open_besa",
    ".mul": "cohort.io.formats.makers.others:open_besa",
    ".nxe": "cohort.io.formats.makers.others:open_eximia",
    ".nedf": "cohort.io.formats.makers.others:open_neuroelectrics",
    ".ahdr": "cohort.io.formats.makers.others:open_ahdr",
    **{f".ns{n}": "cohort.io.formats.makers.others:open_blackrock" for n in range(1, 7)},
    ".ncs": "cohort.io.formats.makers.others:open_neuralynx",
    ".mefd": "cohort.io.formats.makers.others:open_mef",
    ".sqd": "cohort.io.formats.makers.others:open_kit",
    ".con": "cohort.io.formats.makers.others:open_kit",
    ".ds": "cohort.io.formats.makers.others:open_ctf",
}

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".asc", ".dat")

GENERAL_READERS: dict[str, str] = {
    **dict.fromkeys((*TEXT_ENDINGS, ".gz"), "cohort.io.formats.delimited.reader:open_text"),
    ".mat": "cohort.io.formats.matlab.reader:open_matlab",
}
"""As ``READERS``, for endings that do not say by themselves that a file is a recording."""

MAKERS = {
    ".eeg": "Nihon Kohden",
    ".dat": "Curry 7 or BCI2000",
    ".data": "Nicolet",
}
"""Whose recordings are named by the file of this ending."""

READERS = (
    COMMON_READERS
    | _RARER_READERS
    | GENERAL_READERS
    | dict.fromkeys(MAKERS, "cohort.io.formats.shared_endings:open_by_content")
)
"""``function(path, options) -> Run`` by file ending, imported when first needed."""

AVERAGE_TESTS = {
    ".fif": "cohort.io.formats.fif:holds_averages",
    ".erp": "cohort.io.formats.erplab:holds_averages",
    ".mat": "cohort.io.formats.matlab.reader:holds_averages",
    ".avr": "cohort.io.formats.makers.others:besa_holds_averages",
    ".mul": "cohort.io.formats.makers.others:besa_holds_averages",
}
"""``function(path, options) -> bool`` of the readers whose files can hold averages."""

SAMPLE_FILES = {
    ".vhdr": (".eeg", ".dat"),
    ".ahdr": (".eeg", ".dat"),
    ".lay": (".dat",),
    ".set": (".fdt",),
}
"""The endings of the file with the samples, for formats whose main file may be only a header."""

MAIN_FILE_OF = {
    ".vmrk": ".vhdr",
    ".amrk": ".ahdr",
    ".fdt": ".set",
    ".dpa": ".cdt",
    ".dpo": ".cdt",
    ".dap": ".dat",
    ".rs3": ".dat",
    ".21e": ".eeg",
    ".pnt": ".eeg",
    ".head": ".data",
}


def ending_of(name: str) -> str:
    """The lower-case ending that decides the format."""
    return "." + name.lower().replace(".fif.gz", ".fif").rpartition(".")[2]


def is_recording(name: str) -> bool:
    """Whether the name alone says so."""
    ending = ending_of(name)
    return "." in name and (ending in COMMON_READERS or ending in _RARER_READERS)


def is_general(name: str) -> bool:
    """Whether only the content can tell a recording from another file of this ending."""
    return "." in name and ending_of(name) in READERS and not is_recording(name)


def is_continuation(name: str, names: Container[str]) -> bool:
    """Whether this is a later part of a split FIF file whose first part is among ``names``."""
    if numbered := re.fullmatch(r"(.*)-[0-9]+(\.fif(\.gz)?|\.gz)", name):
        first = numbered[1] + numbered[2]
        return ending_of(first) == ".fif" and first in names
    first = re.sub(r"_split-[0-9]+(?=_.*\.fif)", "_split-01", name)
    return first != name and first in names
