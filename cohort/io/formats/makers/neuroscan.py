"""Neuroscan's continuous files, whose header tells neither width nor order of the samples well."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohort.errors import DataError
from cohort.extras import require
from cohort.io.formats.through_mne import run_from_raw, settle_surplus
from cohort.io.run import Run, event_table
from cohort.io.settings import ReadOptions
from cohort.limits import check_size
from cohort.schema import JOIN

_SETUP_BYTES, _CHANNEL_BYTES, _BASELINE_AT = 900, 75, 47
_SAMPLED_WORDS = 2**18
_LARGEST_FILE = 2e9
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
"""By the type of the table. Type 3 gives positions in samples, and the others in bytes."""
_REJECT, _ACCEPT, _RESUMED = 0xC, 0xD, 0xE


def open_cnt(path: Path, options: ReadOptions) -> Run:
    with path.open("rb") as file:
        setup = file.read(_SETUP_BYTES)
    if setup[:4] in (b"RIFF", b"RF64"):
        require("Reading ANT Neuro's files", "antio")
        return run_from_raw(mne.io.read_raw_ant(path), scale=1e-6)
    if len(setup) < _SETUP_BYTES or not setup.startswith(b"Version"):
        raise DataError("it is not a Neuroscan or ANT file. Give it the ending of its real format.")
    n_channels, sfreq = struct.unpack_from("<H4xH", setup, 370)
    (announced,) = struct.unpack_from("<i", setup, 864)
    table_at, block_bytes = struct.unpack_from("<I4xi", setup, 886)
    check_size(n_channels, sfreq, 1)
    if path.stat().st_size >= _LARGEST_FILE:
        raise DataError("past 2 GB a .cnt file loses track of its events. Export it as EDF or BDF.")
    start = _SETUP_BYTES + _CHANNEL_BYTES * n_channels
    if not start < table_at < path.stat().st_size:
        raise DataError("it is truncated: its table of events is missing. Copy it again.")
    words = np.memmap(path, "<i2", "r", start, (table_at - start) // 2)
    stated = {announced * n_channels: 16, 2 * announced * n_channels: 32}.get(len(words))
    # Other bytes may follow the samples, and must not decide how these are read.
    n_sure = len(words)
    if announced >= sfreq:
        n_sure = announced * n_channels
    bits = options.cnt_sample_bits or stated or _sample_bits(words[:n_sure][:_SAMPLED_WORDS])
    # MNE's "old" header has the mark of a bad channel where a name has its fifth letter.
    raw = mne.io.read_raw_cnt(
        path, data_format=f"int{bits}", recompute_n_samples=True, header="new"
    )
    run = run_from_raw(raw, scale=1e-6)
    run.positions = None  # These are places on the screen, not on the head.
    if not (options.cnt_sample_bits or stated):
        run.notes.append(f"The samples were found to have {bits} bits (`cnt_sample_bits`).")
    values = np.memmap(path, f"<i{bits // 8}", "r", start, run.n_samples * n_channels)
    blocks = _in_blocks(values, n_channels, max(1, block_bytes * 8 // bits))
    block = blocks.shape[2]
    run.n_samples = len(blocks) * block
    headers = np.fromfile(path, np.uint8, start - _SETUP_BYTES, offset=_SETUP_BYTES)
    baselines = (
        headers.reshape(n_channels, -1)[:, _BASELINE_AT : _BASELINE_AT + 2].copy().view("<i2")
    )
    gains = [channel["cal"] * channel["range"] for channel in raw.info["chs"]]

    def read(picks: Sequence[int], first: int, stop: int) -> NDArray[np.float32]:
        data = np.empty((len(picks), stop - first), dtype=np.float32)
        part = blocks[first // block : math.ceil(stop / block)]
        for row, pick in zip(data, picks, strict=True):
            counts = part[:, pick].ravel()[first % block :][: stop - first]
            row[:] = (counts - baselines[pick].astype(float)) * gains[pick]
        return data

    run.read = read
    with path.open("rb") as file:
        file.seek(table_at)
        run.events = _events(file.read(), run, start, n_channels * bits // 8)
    settle_surplus(run, announced)
    return run


def _events(table: bytes, run: Run, start: int, sample_bytes: int) -> pd.DataFrame:
    """The events, under MNE's labels. Pauses are added to the run's spans.

    MNE takes the header's size off positions that are in samples, and does not know pauses.
    """
    kind, size = struct.unpack_from("<Bi", table)
    if len(table) < 9 + size:
        raise DataError("it is truncated within its table of events. Copy it again.")
    rows = []
    rejected_from, rejected_label = None, ""
    for place in range(9, 9 + size, _EVENT_BYTES[kind]):
        stimulus, key, flags, position = struct.unpack_from("<HBBi", table, place)
        n_before = position
        if kind != 3:
            n_before = (position - start) // sample_bytes
        onset = max(0, n_before - 1) / run.sfreq
        state, button = divmod(flags, 16)
        labels = []
        if stimulus or not (button or key):
            labels.append(str(stimulus))
        if button:
            labels.append(f"KeyPad Response {button}")
        elif key:
            labels.append(f"Keyboard Response {key}")
        if state == _RESUMED:
            time = n_before / run.sfreq
            run.spans.append((time, time, JOIN, "recording resumed"))
        if state not in (_REJECT, _ACCEPT):
            rows += [(onset, 0.0, label) for label in labels]
        elif state == _REJECT and rejected_from is None:
            rejected_from, rejected_label = onset, f"BAD_{labels[-1]}"
        elif state == _ACCEPT and rejected_from is not None:
            rows.append((rejected_from, onset - rejected_from, rejected_label))
            rejected_from = None
    if rejected_from is not None:
        rows.append((rejected_from, run.duration - rejected_from, rejected_label))
    return event_table(*zip(*rows, strict=True))


def _sample_bits(words: NDArray[np.int16]) -> int:
    """The upper halves of 32-bit samples hardly move, while 16-bit neighbours move alike."""
    low, high = words[::2].std(), words[1::2].std()
    if high < low / 20:
        return 32
    if low / 4 < high < low * 4:
        return 16
    raise DataError(
        "neither its header nor its values show whether a sample has 16 or 32 bits. Set "
        "cnt_sample_bits = 16 (older SynAmps) or 32 (SynAmps2, NuAmps) under [input]."
    )


def _in_blocks(values: NDArray[np.integer], n_channels: int, stated: int) -> NDArray[np.integer]:
    """Shape the values as (block, channel, sample in the block).

    Edited files keep the block length of the original though they are saved sample by sample, and
    MNE then mixes their channels. The order in which the signal is smoother is the right one.
    """

    def shaped(part: NDArray[np.integer], length: int) -> NDArray[np.integer]:
        whole = len(part) // (n_channels * length)
        return part[: whole * n_channels * length].reshape(whole, n_channels, length)

    def roughness(length: int) -> float:
        sample = shaped(values[:_SAMPLED_WORDS], length).swapaxes(0, 1).reshape(n_channels, -1)
        if not sample.size:
            return np.inf
        return float(np.abs(np.diff(sample.astype(float))).mean())

    return shaped(values, min((stated, 1), key=roughness))
