"""Matrices and FieldTrip's structures in MATLAB's formats 5 and 7.3."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from cohort.errors import DataError
from cohort.io.formats.shared_endings import holds_recording
from cohort.schema import events_of
from tests.io.files import (
    NAMES,
    by_channel,
    events,
    microvolts,
    noise,
    notes,
    read,
    spans,
    struct_array,
    write_set,
)
from tests.support import run_job

EEG = noise()
TRIALS = EEG.reshape(8, 10, 100).swapaxes(0, 1)
AXIS = np.arange(-20, 80) / 100
CODES = np.array([1.0, 2.0] * 5)
TRIAL_EVENTS = [(round(trial + 0.2, 6), "12"[trial % 2]) for trial in range(10)]


def cell(items):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def put(group, name, value):
    """MATLAB's HDF5 holds arrays transposed, text as numbers and cells as references."""
    if isinstance(value, dict):
        made, kind = group.create_group(name), "struct"
        for field, inner in value.items():
            put(made, field, inner)
    elif isinstance(value, str):
        made, kind = group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
    elif np.asarray(value).dtype == object:
        store = group.file.require_group("#refs#")
        links = [[put(store, str(len(store)), item).ref] for item in value]
        made, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
    else:
        made, kind = group.create_dataset(name, data=np.atleast_2d(value).T * 1.0), "double"
    made.attrs["MATLAB_class"] = np.bytes_(kind)
    return made


@pytest.fixture(params=["5", "7.3"])
def save(request, tmp_path):
    def save(**variables):
        path = tmp_path / "a.mat"
        if request.param == "5":
            savemat(path, variables)
            return path
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        return path

    return save


def assert_has_the_eeg(signal, expected=EEG):
    assert (list(signal["channel"].values[:8]), signal.attrs["sfreq"]) == (NAMES, 100)
    assert_allclose(microvolts(signal)[:8], expected, atol=1e-4)


def fieldtrip(**fields):
    header = {"label": cell(["Status", *NAMES[::-1]]), "chanunit": cell(["Boolean", *["uV"] * 8])}
    return {"label": cell(NAMES), "hdr": header | {"Fs": 100.0}} | fields


@pytest.mark.parametrize("data", [EEG, EEG.T])
def test_a_matrix_either_way_round(save, data):
    marks = np.where(np.arange(1000) == 250, 3, 0)
    path = save(x=data, Fs=100, chan_names=cell(NAMES), unit="uV", trig=marks, xyz=EEG[:, :3])
    signal = read(path)
    assert_has_the_eeg(signal)
    assert events(signal) == [(2.5, "3")]
    assert holds_recording(path)


def test_a_bare_matrix_needs_settings(save):
    path = save(val=EEG)
    with pytest.raises(DataError, match="Set `sfreq`"):
        read(path, unit="uV")
    with pytest.raises(DataError, match='unit = "uV"'):
        read(path, sfreq=100)
    assert_has_the_eeg(read(path, sfreq=100, unit="uV", channel_names=NAMES))


def test_a_structure_with_times_in_milliseconds(save):
    session = {"eeg": EEG, "times": np.arange(1000) * 10, "info": {"labels": cell(NAMES)}}
    assert_has_the_eeg(read(save(session=session), unit="uV"))


def test_rows_of_time_and_triggers_are_not_eeg(save):
    marks = np.where(np.arange(1000) // 10 == 25, 3, 0)
    path = save(y=np.vstack([np.arange(1000) / 100, EEG, marks]))
    signal = read(path, unit="uV", channel_names=NAMES, trigger_channel="Ch10")
    assert_has_the_eeg(signal)
    assert events(signal) == [(2.5, "3")]


def test_several_matrices_need_a_choice_and_each_has_its_own_rate(save):
    runs = cell([{"X": EEG[::-1], "fs": 200}, {"X": EEG, "fs": 100}])
    path = save(data=runs, labels=cell(NAMES))
    with pytest.raises(DataError, match=r'variable = "data\{1\}.X"'):
        read(path, unit="uV")
    assert_has_the_eeg(read(path, unit="uV", variable="data{2}.X"))
    with pytest.raises(DataError, match="no signal named 'X'"):
        read(path, variable="X")


def test_a_variable_for_each_channel(save):
    signal = read(save(**dict(zip(NAMES, EEG, strict=True)), t=np.arange(1000) / 100), unit="uV")
    assert_has_the_eeg(signal.sel(channel=NAMES))


def test_a_square_matrix_needs_its_dimensions(save):
    data = noise(64, seconds=0.64)
    path = save(data=data.T, fs=100)
    with pytest.raises(DataError, match="dimensions = "):
        read(path, unit="uV")
    signal = read(path, unit="uV", dimensions=["time", "channel"])
    assert_allclose(microvolts(signal), data, atol=1e-4)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
def test_epochs_in_any_order(save, order):
    path = save(X=TRIALS.transpose(order), t=AXIS, channels=cell(NAMES), y=CODES)
    signal = read(path, unit="uV")
    assert_has_the_eeg(signal)
    assert events(signal) == TRIAL_EVENTS
    assert signal.attrs["epoched"] == pytest.approx([-0.2, 0.79])


def test_bare_epochs_need_settings_and_variables_become_conditions(save):
    path = save(left=TRIALS[:4], right=TRIALS[4:], srate=100)
    given = {"unit": "uV", "channel_names": NAMES, "variable": ["left", "right"]}
    with pytest.raises(DataError, match="dimensions = "):
        read(path, **given)
    given["dimensions"] = ["epoch", "channel", "time"]
    with pytest.raises(DataError, match="`epoch_start`"):
        read(path, **given)
    signal = read(path, epoch_start=-0.2, **given)
    assert_has_the_eeg(signal)
    assert events(signal)[3:5] == [(3.2, "left"), (4.2, "right")]


@pytest.mark.parametrize("nested", [True, False])
def test_eeglab_under_another_ending(tmp_path, nested):
    event = struct_array(type=["a", "b"], latency=[101.0, 201.0])
    signal = read(write_set(tmp_path / "a.mat", EEG, nested=nested, event=event))
    assert_has_the_eeg(signal)
    assert events(signal) == [(1, "a"), (2, "b")]


@pytest.mark.parametrize("kind", ["raw", "timelock"])
def test_fieldtrip_trials(save, kind):
    fields = {"trial": cell(TRIALS), "time": cell([AXIS] * 10), "fsample": 500.0}
    if kind == "timelock":
        fields = {"trial": TRIALS, "time": AXIS, "dimord": "rpt_chan_time"}
    path = save(data=fieldtrip(trialinfo=np.column_stack([CODES, CODES + 10]), **fields))
    signal = read(path)
    assert_has_the_eeg(signal)
    assert (events(signal), len(spans(signal))) == (TRIAL_EVENTS, 9)
    assert events(read(path, event_column="trialinfo2"))[:2] == [(0.2, "11"), (1.2, "12")]
    assert holds_recording(path)


def test_fieldtrip_trials_of_different_lengths(save):
    times = [np.arange(-20, 280) / 100, np.arange(-50, 650) / 100]
    data = fieldtrip(trial=cell(np.hsplit(EEG, [300])), time=cell(times), trialinfo=CODES[:2])
    signal = read(save(data=data))
    assert_has_the_eeg(signal)
    assert (events(signal), spans(signal)) == ([(0.2, "1"), (3.5, "2")], [(3, 3, "join")])


def test_fieldtrip_continuous_with_events(save):
    event = {"sample": cell([601.0, 901.0]), "type": cell(["STATUS", "pause"])}
    event["value"] = cell([4.0, np.nan])
    data = fieldtrip(trial=cell([EEG]), time=cell([5 + np.arange(1000) / 100]))
    signal = read(save(data=data | {"sampleinfo": [501, 1500]}, event=event))
    assert_has_the_eeg(signal)
    assert (events(signal), spans(signal)) == ([(1, "4"), (4, "pause")], [])
    resampled = read(save(data=data, event=event))
    assert events(resampled) == []
    assert "Warning: The file's events count samples" in notes(resampled)


def test_fieldtrip_with_one_channel_and_no_unit(save):
    path = save(d={"label": cell(["Cz"]), "trial": cell(TRIALS[:, :1]), "time": cell([AXIS] * 10)})
    with pytest.raises(DataError, match='unit = "uV"'):
        read(path)
    assert_allclose(microvolts(read(path, unit="uV")), EEG[:1], atol=1e-4)


def test_fieldtrip_positions_with_the_nose_along_x(save):
    average = fieldtrip(avg=TRIALS[0], time=AXIS)
    template = read(save(erp=average))
    x, y, z = (template[f"channel_{axis}"].values * 1000 for axis in "xyz")
    elec = {"label": cell(NAMES), "chanpos": np.column_stack([y, -x, z]), "coordsys": "ctf"}
    signal = read(save(erp=average | {"elec": elec}), montage="file")
    assert_allclose(list(by_channel(signal, "x").values()), x / 1000, atol=0.01)


def test_fieldtrip_averages_are_named_by_their_variables(save):
    face = fieldtrip(avg=TRIALS[0], time=AXIS, dof=np.full((8, 100), 40))
    house = fieldtrip(avg=TRIALS[1, ::-1], time=AXIS, label=cell(NAMES[::-1]))
    signal = read(save(face=face, house=house))
    assert_has_the_eeg(signal, EEG[:, :200])
    assert (events(signal), signal.attrs["averaged"]) == ([(0.2, "face"), (1.2, "house")], True)
    assert_allclose(events_of(signal)["n_trials"], [40, np.nan])
    with pytest.raises(DataError, match="differ in their times"):
        read(save(face=face, house=house | {"time": AXIS + 0.1}))


@pytest.mark.slow
def test_averages_become_the_result_erp(tmp_path, client):
    (tmp_path / "raw").mkdir()
    averages = {name: fieldtrip(avg=TRIALS[at], time=AXIS) for at, name in enumerate("ab")}
    savemat(tmp_path / "raw" / "s1.mat", averages)
    job = '[input]\npath = "raw"\npattern = "s{subject}.mat"\n[output]\nstore = "a.zarr"'
    erp = run_job(tmp_path, job, client)["erp"]["data"].sel(condition="b", channel=NAMES)
    assert_allclose(erp.squeeze() * 1e6, TRIALS[1], atol=1e-4)


def test_what_is_no_signal_says_why(save):
    components = fieldtrip(trial=cell(TRIALS), time=cell([AXIS] * 10), unmixing=np.eye(8))
    refused = {
        "components": {"comp": components},
        "several subjects": {"all": fieldtrip(individual=TRIALS, time=AXIS)},
        "not 8 channels by 100 times": {"erp": fieldtrip(avg=TRIALS[0, :7], time=AXIS)},
        "several rates": {"data": EEG, "fs": 100, "srate": 200},
        "none of its variables": {"age": 31, "rt": np.arange(20)},
    }
    for message, variables in refused.items():
        with pytest.raises(DataError, match=message):
            read(save(**variables), unit="uV")
    assert not holds_recording(save(rt=EEG[0], design=EEG.T[:200], subject="a"))
    path = save(data=EEG)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(DataError, match="truncated"):
        read(path)
