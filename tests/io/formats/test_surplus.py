"""EGI and GDF files with bytes that their headers do not account for."""

import struct

import pytest

from cohort.errors import DataError
from tests.io.files import noise, notes, read, write_gdf


def test_egi_with_more_samples_than_it_states(tmp_path):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, 100, 8, 1, 0, 0, 900, 0)
    (tmp_path / "a.raw").write_bytes(header + noise().T.astype(">f4").tobytes())
    signal = read(tmp_path / "a.raw")
    assert signal.sizes["time"] == 900
    assert "Warning: The header states 900 samples, and the file has 100 extra" in notes(signal)


def test_gdf_with_other_bytes_in_place_of_its_events(tmp_path):
    path = write_gdf(tmp_path / "a.gdf", noise(), "uV")
    path.write_bytes(path.read_bytes()[:-8] + bytes([40, 100, 0, 0, 1, 0, 0, 0]) + bytes(40))
    with pytest.raises(DataError, match="extra bytes"):
        read(path)
