"""References that headers and sidecars state, within a recording and across a study."""

import pytest

import cohort
from cohort.notes import warnings_in
from tests.io.files import (
    NAMES,
    faults,
    noise,
    read,
    struct_array,
    write_brainvision,
    write_edf,
    write_set,
)
from tests.support import write_job


def in_brainvision(folder, data, references):
    path = write_brainvision(folder / "a.vhdr", data)
    text = path.read_text(encoding="utf-8")
    for name, reference in zip(NAMES, references, strict=True):
        text = text.replace(f"={name},,", f"={name},{reference},")
    path.write_text(text, encoding="utf-8")
    return read(path)


def in_eeglab(folder, data, references):
    folder.mkdir()
    locations = struct_array(labels=NAMES, ref=references)
    return read(write_set(folder / "a.set", data, chanlocs=locations))


def in_bids(folder, data, references):
    path = write_edf(folder / "sub-01/eeg/sub-01_task-a_eeg.edf", data)
    rows = [f"{name}\t{own or 'n/a'}" for name, own in zip(NAMES, references, strict=True)]
    path.with_name("sub-01_task-a_channels.tsv").write_text("\n".join(["name\treference", *rows]))
    return read(path, bids_root=folder)


@pytest.mark.parametrize("stated", [in_brainvision, in_eeglab, in_bids])
def test_references_stated_channel_by_channel(tmp_path, stated):
    (text,) = warnings_in(stated(tmp_path / "1", noise(), ["M1", "M2"] * 4).attrs["notes"])
    assert "against M1; " in text and "against M2" in text
    data = noise() - noise()[6]
    signal = stated(tmp_path / "2", data, ["Pz"] * 6 + ["", "Pz"])
    assert (faults(signal), warnings_in(signal.attrs["notes"])) == ({}, [])


def test_recordings_with_different_references_are_not_measured_in_silence(tmp_path):
    for subject, reference in (("a", "LE"), ("b", "Cz")):
        write_edf(tmp_path / f"{subject}.edf", names=[f"{name}-{reference}" for name in NAMES])
    job = '[input]\npath = "."\npattern = "{subject}.edf"\n'
    as_recorded = cohort.check(write_job(tmp_path, job + "[steps.spectrum]"))
    assert "different references (LE in a; Cz in b)" in str(as_recorded)
    steps = '[steps.reference]\nto = "Pz"\n[steps.spectrum]'
    assert "different references" not in str(cohort.check(write_job(tmp_path, job + steps)))
