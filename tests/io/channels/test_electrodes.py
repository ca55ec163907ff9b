"""Electrode files of every kind, unit and orientation."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from cohort.errors import DataError
from cohort.io.channels.electrode_files import read_electrodes
from cohort.io.channels.geometry import to_head_frame
from cohort.io.channels.montage import position_of
from cohort.io.channels.templates import TEN_FIVE, template
from cohort.io.run import Positions
from cohort.schema import positions_of
from tests.io.files import NAMES, as_raw, noise, notes, read, write_edf

CAP = [*NAMES, "T7", "T8", "Cz", "FCz"]
SIZES = {"m": 1, "cm": 100, "mm": 1000}


@pytest.fixture(scope="module")
def head():
    """A head that is a little unlike the template, with its fiducials."""
    info = mne.create_info(CAP, 100, "eeg").set_montage("colin27_1005")
    found = info.get_montage().get_positions()
    points = found["ch_pos"] | {"Nasion": found["nasion"], "LPA": found["lpa"], "RPA": found["rpa"]}
    return {name: point * [1.03, 0.97, 1.0] for name, point in points.items()}


@pytest.fixture
def recording(tmp_path):
    return write_edf(tmp_path / "a.edf", noise(seconds=2))


def write_points(path, points):
    def rows(form):
        return [form.format(n, *point, i=i + 1) for i, (n, point) in enumerate(points.items())]

    def angles(x, y, z):
        radius = np.linalg.norm([x, y, z])
        return np.degrees(np.arccos(z / radius)), np.degrees(np.arctan2(y, x)), radius

    lines = {
        ".sfp": lambda: rows("{} {} {} {}"),
        ".xyz": lambda: rows("{i} {1} {2} {3} {0}"),
        ".tsv": lambda: ["name\tx\ty\tz", *rows("{}\t{}\t{}\t{}"), "ECG\tn/a\tn/a\tn/a"],
        ".csv": lambda: ["Label;X;Y;Z", *(row.replace(".", ",") for row in rows("{};{};{};{}"))],
        ".elc": lambda: ["# ASA", "Positions", *rows("{} : {} {} {}"), "Labels", " ".join(points)],
        ".ced": lambda: [
            "Number\tlabels\tX\tY\tZ",
            *(f"1\t{n}\t{y}\t{-x}\t{z}" for n, (x, y, z) in points.items()),
        ],
        ".bvef": lambda: [
            '<?xml version="1.0" encoding="UTF-8"?><Electrodes>',
            *(
                "<Electrode><Name>{}</Name><Theta>{}</Theta><Phi>{}</Phi><Radius>{}</Radius>"
                "</Electrode>".format(name, *angles(*point))
                for name, point in points.items()
            ),
            "</Electrodes>",
        ],
    }[path.suffix]()
    path.write_text("\r\n".join(lines), encoding="utf-16" if path.suffix == ".sfp" else "utf-8-sig")
    return path


@pytest.mark.parametrize(
    ("ending", "unit"),
    [
        *((".sfp", unit) for unit in SIZES),
        *((ending, "mm") for ending in (".xyz", ".tsv", ".csv", ".elc", ".ced", ".bvef")),
    ],
)
def test_fiducials_bring_any_frame_and_unit_to_the_head(tmp_path, head, recording, ending, unit):
    turn = Rotation.from_euler("xyz", [20, -35, 110], degrees=True)
    moved = {name: SIZES[unit] * (turn.apply(point) + 0.2) for name, point in head.items()}
    signal = read(recording, electrodes=write_points(tmp_path / f"cap{ending}", moved))
    assert_allclose(positions_of(signal), [head[name] for name in NAMES], atol=1e-6)
    assert signal.attrs["montage"] == "digitised"
    assert_allclose(signal.attrs["fiducials"]["nasion"], head["Nasion"], atol=1e-6)
    assert_allclose(position_of("fcz", signal), head["FCz"], atol=1e-6)


@pytest.mark.parametrize(("degrees", "tolerance"), [(0, 1e-9), (90, 2e-3), (180, 2e-3)])
def test_without_fiducials_the_names_show_the_nose(tmp_path, head, recording, degrees, tolerance):
    turn = Rotation.from_euler("z", degrees, degrees=True)
    moved = {name: turn.apply(head[name]) for name in CAP}
    signal = read(recording, electrodes=write_points(tmp_path / "cap.tsv", moved))
    assert_allclose(positions_of(signal), [head[name] for name in NAMES], atol=tolerance)
    assert ("turned" in notes(signal)) == bool(degrees)


@pytest.mark.parametrize(("scale", "message"), [([-1, 1, 1], "mirror image"), (3, "head radius")])
def test_impossible_heads_are_refused(tmp_path, head, recording, scale, message):
    path = write_points(tmp_path / "cap.tsv", {name: head[name] * scale for name in CAP})
    with pytest.raises(DataError, match=message):
        read(recording, electrodes=path)


def test_a_stray_point_does_not_change_the_size_of_the_head():
    points = template(TEN_FIVE).points
    cap = {name: points[name] for name in CAP}
    found, _ = to_head_frame(Positions(cap | {"Total": np.array([0, 0.8, 0.9])}), "cap")
    assert_allclose(found.points["C3"], cap["C3"])


def test_a_damaged_line_is_named(tmp_path, recording):
    (tmp_path / "cap.sfp").write_text("Fp1 -3 8 3\nFp2 3 8\n")
    with pytest.raises(DataError, match=r"cap\.sfp, line 2"):
        read(recording, electrodes=tmp_path / "cap.sfp")


def test_measured_positions_in_the_recording_come_first(tmp_path, head):
    raw = as_raw(noise(len(CAP), 2), CAP)
    points = {name: head[name] for name in CAP[:-1]}
    raw.set_montage(mne.channels.make_dig_montage(points, coord_frame="head"), on_missing="ignore")
    raw.save(tmp_path / "a.fif", verbose="error")
    signal = read(tmp_path / "a.fif")
    assert signal.attrs["montage"] == "digitised"
    assert_allclose(positions_of(signal)[:-1], list(points.values()), atol=1e-7)
    assert_allclose(positions_of(signal)[-1], head["FCz"], atol=2e-3)
    assert "estimated from the others: FCz" in notes(signal)
    standard = read(tmp_path / "a.fif", montage="standard_1020")
    assert_allclose(positions_of(standard) * [1.03, 0.97, 1], [head[n] for n in CAP], atol=1e-6)
    assert np.isnan(positions_of(read(tmp_path / "a.fif", montage="none"))).all()


def test_the_position_of_an_absent_reference(head, recording):
    signal = read(recording)
    assert_allclose(position_of("FCz", signal) * [1.03, 0.97, 1], head["FCz"], atol=1e-6)
    assert position_of("nose tip", signal) is None
    assert position_of("FCz", read(recording, montage="none")) is None


@pytest.mark.parametrize(
    ("name", "count", "front", "left", "top"),
    [
        ("GSN129.sfp", 129, "E17", "E45", "Cz"),
        ("Standard-10-10-Cap47.ced", 47, "Fpz", "T7", "Cz"),
        ("Standard-10-10-Cap47.locs", 47, "Fpz", "T7", "Cz"),
        ("eetrak124.elc", 124, "Fpz", "T7", "Cz"),
        ("electrocap72.elp", 70, "FPZ", "T7", "CZ"),
    ],
)
def test_real_electrode_files(shared_data, name, count, front, left, top):
    found, _ = to_head_frame(read_electrodes(shared_data / "formats/electrodes" / name), name)
    assert len(found.points) == count
    assert found.points[front][1] > 0.08 > 2 * abs(found.points[front][0])
    assert -0.10 < found.points[left][0] < -0.06
    assert 0.11 < found.points[top][2] < 0.16


def test_polar_and_cartesian_files_of_one_cap_agree(shared_data):
    polar, cartesian = (
        read_electrodes(shared_data / f"formats/electrodes/Standard-10-10-Cap47.{ending}").points
        for ending in ("locs", "ced")
    )
    assert_allclose([polar[name] for name in cartesian], list(cartesian.values()), atol=2e-3)
