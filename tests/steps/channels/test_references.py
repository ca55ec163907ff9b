"""References that would be wrong or misleading, and the online reference in all its forms."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohort.notes import warnings_in
from cohort.steps.channels.channel_outliers import ChannelOutliers, channel_outliers
from cohort.steps.channels.interpolate import Interpolate, interpolate
from cohort.steps.channels.pick_channels import PickChannels, pick_channels
from cohort.steps.channels.reference import Reference, reference
from tests.io.files import faults, microvolts, noise, outline, read, write_fif

CAP = mne.channels.make_standard_montage("biosemi64").ch_names
SMALL_CAP = mne.channels.make_standard_montage("biosemi32").ch_names
CZ = SMALL_CAP.index("Cz")
TRUE = noise(32)
AGAINST_CZ, AVERAGED = TRUE - TRUE[CZ], TRUE - TRUE.mean(axis=0)
WITHOUT_CZ = [name for name in SMALL_CAP if name != "Cz"]


@pytest.fixture
def recorded(tmp_path):
    def make(data, names=SMALL_CAP, **options):
        return read(write_fif(tmp_path / "a.fif", data, names), **options)

    return make


def warned(signal):
    return warnings_in(signal.attrs["notes"])


@pytest.mark.parametrize(
    ("names", "flaw"),
    [
        (["TP9", "AF7", "AF8", "TP10"], "only 4 electrodes"),
        ([name for name in CAP if name[-1] in "13579"], "one part of the head"),
        ([name for name in CAP if name[0] in "PO"], "one part of the head"),
        ([name for name in CAP if "C" in name and name[-1] in "z1234"] + ["Fz"], "one part"),
        ([*SMALL_CAP, "Kinn"], "no known electrode: Kinn"),
    ],
)
def test_an_average_that_is_not_neutral_is_warned_of_once(tmp_path, names, flaw):
    path = write_fif(tmp_path / "a.fif", noise(len(names), 2), names)
    (text,) = warned(reference(read(path), Reference()))
    assert flaw in text
    assert warnings_in(Reference().check(outline(path)).notes) == [text]
    assert len(warned(reference(read(path), Reference(sparse=True)))) == ("Kinn" in names)


@pytest.mark.parametrize("montage", ["biosemi16", "biosemi64", "biosemi128", "GSN-HydroCel-129"])
def test_the_average_of_a_whole_cap_is_not_warned_of(recorded, montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    signal = recorded(noise(len(names), 1), names, montage=montage)
    assert warned(reference(signal, Reference())) == []


@pytest.mark.parametrize(("name", "gain"), [("M2", 6), ("EXG2", 1e3), ("EXG2", 1e-3), ("EXG2", 0)])
def test_a_reference_channel_of_another_size(recorded, name, gain):
    data, names = noise(34), [*SMALL_CAP, "M1", name]
    assert warned(reference(recorded(data, names), Reference(to=["M1", name]))) == []
    data[-1] *= gain
    (text,) = warned(reference(recorded(data, names), Reference(to=["M1", name])))
    assert text.startswith(f"The reference channel {name} has")


def test_a_reference_channel_that_was_interpolated(recorded):
    signal = recorded(TRUE)
    bad = signal[["channel"]].assign(bad=signal["channel"] == "T7")
    repaired = interpolate(interpolate(signal, Interpolate(), bad), Interpolate())
    (text,) = warned(reference(repaired, Reference(to=["T7", "T8"])))
    assert "T7, which was bad" in text
    assert warned(reference(repaired, Reference(to="T8"))) == []


def test_a_channel_of_zeros_is_not_discarded_in_silence(recorded):
    signal = recorded(AGAINST_CZ)
    for result in (reference(signal, Reference()), interpolate(signal, Interpolate())):
        (text,) = warned(result)
        assert 'online_reference = "Cz"' in text


@pytest.mark.parametrize("full_rank", [False, True])
@pytest.mark.parametrize("way", ["restored", "named in the step", "named on reading", "by a step"])
def test_the_online_reference_counts_once_in_the_average(recorded, way, full_rank):
    if way == "restored":
        signal = recorded(np.delete(AGAINST_CZ, CZ, axis=0), WITHOUT_CZ)
        signal = pick_channels(signal, PickChannels(online_reference="Cz"))
    elif way == "named in the step":
        signal = pick_channels(recorded(AGAINST_CZ), PickChannels(online_reference="CZ"))
    elif way == "named on reading":
        signal = recorded(AGAINST_CZ, online_reference="Cz")
    else:
        signal = reference(recorded(TRUE), Reference(to=["T7", "T8"]))
    assert not channel_outliers(signal, ChannelOutliers())["bad"].sel(channel="Cz")
    result = reference(interpolate(signal, Interpolate()), Reference(full_rank=full_rank))
    assert_allclose(microvolts(result.sel(channel=SMALL_CAP)), AVERAGED, atol=1e-4)
    assert (result.attrs["rank"], warned(result)) == (31, [])


def test_a_file_with_an_average_reference_gets_no_channel_of_zeros(recorded):
    signal = recorded(AVERAGED)
    bad = signal[["channel"]].assign(bad=signal["channel"] == "C3")
    result = reference(interpolate(signal, Interpolate(), bad), Reference(full_rank=True))
    assert_allclose(microvolts(result).sum(axis=0), 0, atol=1e-4)
    restored = pick_channels(signal, PickChannels(online_reference="FCz"))
    assert list(faults(restored)) == ["FCz"]
    assert "average reference already" in warned(restored)[0]


@pytest.mark.parametrize(
    ("data", "named", "told"), [(TRUE, "T3", "T3 holds a signal"), (AGAINST_CZ, "FCz", "Cz is all")]
)
def test_an_online_reference_that_the_signal_contradicts(recorded, data, named, told):
    result = pick_channels(recorded(data), PickChannels(online_reference=named))
    assert warned(result)[0].startswith(told)
