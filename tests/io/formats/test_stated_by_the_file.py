"""What a file says about its own values is neither lost nor applied twice."""

import numpy as np
import openpyxl
import pytest

from cohort.io.discovery.participants import read_participants
from cohort.simulate.xdf import Stream, write_xdf
from tests.io.files import (
    NAMES,
    by_channel,
    events,
    microvolts,
    noise,
    notes,
    read,
    struct_array,
    write_fif,
    write_set,
)


def test_eeglab_types_in_the_words_of_bids(tmp_path):
    channels = struct_array(
        labels=[*NAMES[:4], "LE", "RE", "Heart", "DI"],
        type=["EEG", "", "REF", "eeg", "HEOG", "VEOG", "EKG", "TRIG"],
    )
    signal = read(write_set(tmp_path / "a.set", noise(), chanlocs=channels))
    assert list(by_channel(signal, "type").values()) == ["eeg"] * 4 + ["eog", "eog", "ecg", "stim"]


@pytest.mark.parametrize("unit", [None, "uV"])
def test_the_unit_setting_keeps_the_scaling_factor_of_xdf(tmp_path, unit):
    counts = (10 * noise(9)).astype(np.int16)
    counts[8] = np.where(np.arange(1000) // 5 == 100, 7, 0)
    channels = [{"label": name, "scaling_factor": "0.1"} for name in (*NAMES, "Trigger")]
    stream = Stream("amplifier", "EEG", 100, counts.T, np.arange(1000) / 100, channels)
    write_xdf(tmp_path / "a.xdf", [stream])
    signal = read(tmp_path / "a.xdf", unit=unit)
    np.testing.assert_allclose(microvolts(signal)[:8], counts[:8] / 10, rtol=1e-6)
    assert events(signal) == [(5, "7")]


def test_a_fif_file_that_only_looks_like_a_later_part_is_named(tmp_path):
    write_fif(tmp_path / "a_raw-1.fif")
    assert "Not read: a_raw-1.fif" in notes(read(write_fif(tmp_path / "a_raw.fif")))


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    book = openpyxl.Workbook()
    rows = [["People"], ["id", "age", "group"], [1, 30, "old"], [2, 40], [3, 5, "young"], [4, 6]]
    for row in [*rows, [5, 7]]:
        book.active.append(row)
    for cells in ("A1:C1", "C3:C4", "C5:C6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "people.xlsx")
    subjects = {name: {"subject": name} for name in "12345"}
    found = read_participants(tmp_path / "people.xlsx", subjects, ()).rows
    assert [row["group"] for row in found.values()] == ["old", "old", "young", "young", None]
