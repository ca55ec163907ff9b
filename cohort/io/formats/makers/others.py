"""The formats that need little more than a call of MNE's reader."""

import re
from pathlib import Path

import mne

from cohort.errors import DataError
from cohort.extras import require
from cohort.io.channels.names import is_electrode
from cohort.io.formats.epoched import mark_averages
from cohort.io.formats.through_mne import check_complete, run_from_raw
from cohort.io.run import Run
from cohort.io.settings import ReadOptions


def open_nicolet(path: Path, options: ReadOptions) -> Run:
    if not path.with_suffix(".head").exists():
        raise DataError(f"Nicolet's header {path.stem}.head is missing. Put it beside the data.")
    return _complete(mne.io.read_raw_nicolet(path, ch_type="eeg"))


def open_eximia(path: Path, options: ReadOptions) -> Run:
    run = _complete(mne.io.read_raw_eximia(path), scale=1.0)
    # MNE gives the microvolts as if they were volts.
    run.rescale(dict.fromkeys(run.of_type("eeg", "eog"), 1e-6))
    return run


def open_neuroelectrics(path: Path, options: ReadOptions) -> Run:
    # MNE reads a part of such a file only if it starts at one of the file's blocks.
    return _complete(mne.io.read_raw_nedf(path, preload=True))


def open_ahdr(path: Path, options: ReadOptions) -> Run:
    return _complete(mne.io.read_raw_brainvision(path, eog=()))


def open_blackrock(path: Path, options: ReadOptions) -> Run:
    return _scalp_or_depth(_complete(mne.io.read_raw_nsx(path)))


def open_neuralynx(path: Path, options: ReadOptions) -> Run:
    """Each channel has a file, and ``path`` stands for all those of its folder."""
    require("Reading Neuralynx files", "neo")
    return _scalp_or_depth(_complete(mne.io.read_raw_neuralynx(path.parent)))


def open_mef(path: Path, options: ReadOptions) -> Run:
    require("Reading MEF3 files", "pymef")
    return _scalp_or_depth(_complete(mne.io.read_raw_mef(path)))


def open_kit(path: Path, options: ReadOptions) -> Run:
    return _complete(mne.io.read_raw_kit(path), scale=1.0)


def open_ctf(path: Path, options: ReadOptions) -> Run:
    return _complete(mne.io.read_raw_ctf(path, clean_names=True), scale=1.0)


def open_besa(path: Path, options: ReadOptions) -> Run:
    """Exports as text: ``.avr`` holds an average, and ``.mul`` an average or a recording."""
    if path.suffix not in (".avr", ".mul"):
        raise DataError("BESA's files are read only with their endings in lower case. Rename it.")
    stored = mne.io.read_evoked_besa(path)
    with path.open("rb") as file:
        announced = re.search(rb"(?:Npts|TimePoints)=\s*([0-9]+)", file.readline())
    if announced and int(announced[1]) != len(stored.times):
        raise DataError(
            f"it holds {len(stored.times)} samples, and its header announces {int(announced[1])}. "
            "Copy it again, or export each segment to a file of its own."
        )
    run = run_from_raw(mne.io.RawArray(stored.data, stored.info), scale=1e-6)
    # The format does not say which it is, but only an average starts before its event.
    if path.suffix == ".avr" or stored.tmin < 0:
        mark_averages(run, [stored.comment or ""], [None], stored.tmin)
    return run


def besa_holds_averages(path: Path, options: ReadOptions) -> bool:
    if path.suffix.lower() == ".avr":
        return True
    return path.is_file() and bool(open_besa(path, options).attrs.get("averaged"))


def _complete(raw: mne.io.BaseRaw, scale: float = 1e-6) -> Run:
    run = run_from_raw(raw, scale)
    check_complete(run)
    return run


def _scalp_or_depth(run: Run) -> Run:
    """These formats state no types, and MNE takes all their channels for depth electrodes."""
    untyped = run.of_type("seeg")
    # Depth contacts have names such as C3 too, but none lies on a midline.
    electrodes = [name for name in run.channels["name"][untyped] if is_electrode(name)]
    if len(electrodes) > len(untyped) / 2 and any("z" in name.lower() for name in electrodes):
        run.channels.loc[untyped, "type"] = "eeg"
    elif untyped:
        run.notes.append(
            "The channels are not named like a scalp cap, and are taken as depth electrodes "
            "(seeg). `channel_types` makes them EEG."
        )
    return run
