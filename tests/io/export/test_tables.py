import dask.array
import duckdb
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import scipy.io
import xarray as xr

from cohort.errors import JobError
from cohort.io.export import export_dataset, parse_selection
from cohort.io.export.tables import long as table
from cohort.io.export.tables import matlab, spss
from cohort.store.view import with_recording_columns

TEXT = ("recording", "subject", "note", "condition", "channel", "data_unit", "outcome")
TABLES = [".csv", ".tsv", ".xlsx", ".mat", ".sav", ".parquet"]


def read(path):
    """With another library than the writer's, but for .sav, which R reads in test_in_r.py."""
    if path.suffix == ".mat":
        columns = scipy.io.loadmat(path)
        return pd.DataFrame(
            {
                name: ["".join(c) for c in values[:, 0]] if values.dtype == object else values[:, 0]
                for name, values in columns.items()
                if not name.startswith("__")
            }
        )
    if path.suffix == ".sav":
        return pyreadstat.read_sav(path)[0]
    if path.suffix == ".parquet":
        return duckdb.read_parquet(str(path)).df()
    only_empty = {"keep_default_na": False, "na_values": [""]}
    if path.suffix == ".xlsx":
        frame = pd.read_excel(path, dtype=dict.fromkeys(TEXT, str), engine="calamine", **only_empty)
    else:
        sep = "\t" if path.suffix == ".tsv" else ","
        frame = pd.read_csv(path, sep=sep, dtype=str, **only_empty)
        frame = frame.astype({name: float for name in frame if name not in TEXT})
    return frame.fillna({name: "" for name in TEXT if name in frame})


def exported(dataset, path, **options):
    export_dataset(dataset, path, verbatim=True, **options)
    return read(path)


@pytest.mark.parametrize("suffix", TABLES)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_long_table_reads_back_exactly(erp, tmp_path, suffix, in_pieces, monkeypatch):
    if in_pieces:
        monkeypatch.setattr(table, "BLOCK_CELLS", 5)
        monkeypatch.setattr(table, "_PIECE_ROWS", 7)
    found = exported(erp, tmp_path / f"erp{suffix}").rename(columns={"Age__y_": "Age (y)"})
    expected = erp.to_dataframe().reset_index().dropna(subset="data").assign(data_unit="V")
    assert list(found) == [
        *("recording", "subject", "Age (y)", "note", "condition", "channel", "time"),
        *("data", "data_unit", "n_trials"),
    ]
    assert len(found) == 40
    for name in found:
        np.testing.assert_array_equal(found[name].tolist(), expected[name].tolist(), err_msg=name)
    assert [file.name for file in tmp_path.iterdir()] == [f"erp{suffix}"]


@pytest.mark.parametrize("suffix", TABLES)
def test_wide_table_reads_back_exactly(erp, tmp_path, suffix):
    found = exported(erp, tmp_path / f"erp{suffix}", wide=True)
    assert found.shape == (3, 4 + 16 + 1 + 2)
    assert found["subject"].tolist() == ["001", "002", "010"]
    np.testing.assert_array_equal(found.iloc[:, 4:20], erp["data"].values.reshape(3, -1))
    name = "data_right_C4_m0_1" if suffix in (".mat", ".sav") else "data_right_C4_-0.1"
    np.testing.assert_array_equal(found[name], erp["data"][:, 1, 1, 0])


def test_wide_table_puts_a_subjects_sessions_in_one_row(tmp_path):
    result = xr.Dataset(
        {"power": (("recording", "channel"), [[1, 2], [3, 4], [5, 6]], {"units": "dB"})},
        coords={
            "recording": ["a", "b", "c"],
            "subject": ("recording", ["1", "2", "1"]),
            "session": ("recording", ["pre", "pre", "post"]),
            "sex": ("recording", ["f", "m", "f"]),
            "sleep": ("recording", [7.0, 8.0, 5.0]),
            "channel": ["C3", "C4"],
        },
        attrs={"fields": ["subject", "session"]},
    ).chunk(recording=1)
    found = exported(result, tmp_path / "wide.parquet", wide=True).set_index("subject")
    assert found["sex"].to_dict() == {"1": "f", "2": "m"}
    assert found["power_pre_C4"].tolist() == [2, 4]
    np.testing.assert_array_equal(found["power_post_C3"], [5, np.nan])
    np.testing.assert_array_equal(found["sleep_post"], [5, np.nan])


def test_trials_keep_order_and_event_columns(trials, tmp_path):
    found = exported(trials, tmp_path / "trials.csv", select={"channel": "c3"})
    assert "outcome" not in found
    assert found["epoch"].tolist() == [0, 2, 3, 0, 1, 2]
    assert found["condition"].tolist() == list("lrlrrl")
    assert found["epoch_rt"].tolist() == [0.1, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert found["data"].tolist() == [float(np.float32(n) / 3) for n in (0, 4, 6, 8, 10, 12)]
    wide = exported(trials, tmp_path / "wide.csv", wide=True)
    assert wide["data_C3"].tolist() == found["data"].tolist()
    assert wide["condition"].tolist() == list("lrlrrl")


def test_selecting_trials_by_condition(trials, tmp_path):
    found = exported(trials, tmp_path / "l.csv", select={"condition": "l", "channel": "C4"})
    assert found[["recording", "epoch"]].values.tolist() == [["a", 0], ["a", 3], ["b", 2]]
    assert set(found["data_unit"]) == {"V"}


def test_unrelated_variables_are_never_crossed(trials, tmp_path):
    assert len(exported(trials, tmp_path / "cues.csv", variables=["outcome"])) == 10
    with pytest.raises(JobError, match="separate files"):
        export_dataset(trials, tmp_path / "both.csv", variables=["data", "outcome"])


def test_selection_from_the_command_line(erp, tmp_path):
    select = parse_selection(["subject=001,010", "time=0:0.1", "condition==1+1", "Age (y)=:30"])
    found = exported(erp, tmp_path / "part.csv", select=select)
    assert found["data"].tolist() == erp["data"].values[0, 0, :, 1:3].ravel().tolist()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("x.xls", {}, "Did you mean '.xlsx'"),
        ("x.nc", {"wide": True}, "cannot be wide"),
        ("x.csv", {"variables": ["dta"]}, "Did you mean 'data'"),
        ("x.csv", {"select": {"chanel": "C3"}}, "Did you mean 'channel'"),
        ("x.csv", {"select": {"channel": ["C3", "Cz"]}}, "no channel 'Cz'"),
        ("x.csv", {"select": {"time": 0.13}}, "nearest is 0.1"),
        ("x.csv", {"select": {"time": "early"}}, "holds numbers"),
        ("x.csv", {"select": {"subject": "001", "recording": "b"}}, "Nothing matches"),
    ],
)
def test_bad_requests_write_nothing(erp, tmp_path, name, options, message):
    with pytest.raises(JobError, match=message):
        export_dataset(erp, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("shape", "wide"), [((2, 524_288), False), ((1, 16_384), True)])
def test_too_large_for_excel_is_refused_and_the_old_file_stays(tmp_path, shape, wide):
    path = tmp_path / "large.xlsx"
    path.write_text("old")
    with pytest.raises(JobError, match=r"Excel.*\.parquet"):
        export_dataset(xr.Dataset({"x": (("recording", "time"), np.ones(shape))}), path, wide=wide)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_spreadsheet_labels_are_text_cells(erp, tmp_path):
    export_dataset(erp, tmp_path / "erp.xlsx")
    book = openpyxl.load_workbook(tmp_path / "erp.xlsx")
    kinds = {cell.value: cell.data_type for cell in book["data"][2]}
    assert (kinds["001"], kinds["=1+1"], kinds[20.5]) == ("s", "s", "n")
    assert ("time", None, "s") in book["columns"].values


def test_spss_keeps_long_text_and_alike_names_apart(tmp_path):
    result = xr.Dataset(
        {"by": ("recording", [1.0, 2.0], {"units": "V"}), "Why": ("recording", ["é" * 400, "x"])},
        coords={"why": ("recording", [3, 4])},
    )
    export_dataset(result, tmp_path / "x.sav")
    found, about = pyreadstat.read_sav(tmp_path / "x.sav")
    assert found["Why_2"].tolist() == ["é" * 400, "x"]
    assert about.column_names_to_labels["xby"] == "by [V]"


def test_spss_refuses_a_text_that_it_would_cut(tmp_path):
    with pytest.raises(JobError, match="32,767 bytes in a text"):
        export_dataset(xr.Dataset({"x": ("recording", ["", "é" * 16_384])}), tmp_path / "x.sav")


def test_the_table_for_spss_is_not_copied_into_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_PIECE_ROWS", 1000)
    result = xr.Dataset({"x": ("time", np.ones(20_000), {"units": "V"})})
    write_sav, held = pyreadstat.write_sav, []

    def watched(*arguments, **options):
        held.append(pa.total_allocated_bytes())
        write_sav(*arguments, **options)

    monkeypatch.setattr(pyreadstat, "write_sav", watched)
    before = pa.total_allocated_bytes()
    export_dataset(result, tmp_path / "x.sav")
    assert held[0] - before < result["x"].nbytes / 2


@pytest.mark.parametrize("suffix", TABLES)
def test_labels_that_look_like_something_else_stay(tmp_path, suffix):
    names = ["NA", "01", "=1+1", "#N/A", "TRUE", "1e3", "3-4", "two\nlines", "左"]
    result = xr.Dataset({"x": ("condition", np.arange(9.0))}, {"condition": names})
    assert exported(result, tmp_path / f"x{suffix}")["condition"].tolist() == names


def by_condition_and_channel(*conditions):
    values = np.arange(2.0 * len(conditions)).reshape(1, -1, 2)
    coords = {"condition": list(conditions), "channel": ["C3", "C4"]}
    return xr.Dataset({"x": (("recording", "condition", "channel"), values)}, coords)


@pytest.mark.parametrize("suffix", [".mat", ".sav"])
def test_signs_survive_in_names(tmp_path, suffix):
    result = by_condition_and_channel("CS-", "CS+", "CS+ - CS-")
    found = exported(result, tmp_path / f"x{suffix}", wide=True).iloc[0]
    assert found[["x_CSminus_C4", "x_CSplus_C3", "x_CSplus_minus_CSminus_C4"]].tolist() == [1, 2, 5]


def test_shortened_and_numbered_names_can_be_traced(tmp_path):
    result = by_condition_and_channel("left " * 20, "左", "右")
    expected = exported(result, tmp_path / "x.csv", wide=True).iloc[0].drop("recording").to_dict()
    for suffix in (".mat", ".sav"):
        export_dataset(result, tmp_path / f"x{suffix}", wide=True)
    columns = scipy.io.loadmat(tmp_path / "x.mat", squeeze_me=True)
    legend = dict(line.split(": ") for line in columns["full_names"])
    assert {full: columns[name] for name, full in legend.items()} == expected
    assert [(len(name), name[-2:]) for name in legend][:2] == [(63, "C3"), (63, "C4")]
    found, about = pyreadstat.read_sav(tmp_path / "x.sav")
    found = found.drop(columns="recording").rename(columns=about.column_names_to_labels)
    assert found.iloc[0].to_dict() == expected


def test_each_variant_of_a_sweep_keeps_its_label_and_its_trials(trials, tmp_path):
    swept = "channel_outliers.threshold"
    trials = trials[["data"]]
    other = trials.roll(epoch=1, roll_coords=True).assign_coords(epoch=range(4))
    both = xr.concat(
        [trials, other], pd.Index([3, 4], name=swept), coords=["condition", "epoch_rt"]
    )
    both = both.transpose("recording", ...)
    long = exported(both, tmp_path / "long.csv", select={"channel": "C3"})
    wide = exported(both, tmp_path / "wide.csv", wide=True)
    for found in long, wide:
        assert found[swept].tolist() == [3, 3, 3, 4, 4, 4] * 2
        assert "".join(found["condition"]) == "lrlllrrrlrrl"
    assert wide["data_C3"].tolist() == long["data"].tolist()


def test_channels_keep_their_own_units(erp, tmp_path):
    erp = erp.assign_coords(channel_unit=("channel", ["V", "S"]))
    found = exported(erp, tmp_path / "both.csv")
    assert set(found["channel"] + found["data_unit"]) == {"C3V", "C4S"}
    export_dataset(erp, tmp_path / "one.sav", select={"channel": "C4"})
    assert "data [S]" in pyreadstat.read_sav(tmp_path / "one.sav")[1].column_labels
    erp["data"].attrs["units"] = "dB"
    assert set(exported(erp, tmp_path / "other.csv")["data_unit"]) == {"dB"}


@pytest.mark.parametrize(("module", "suffix"), [(spss, ".sav"), (matlab, ".mat")])
def test_too_wide_for_spss_or_matlab_is_refused(erp, tmp_path, module, suffix, monkeypatch):
    monkeypatch.setattr(module, "_MOST_COLUMNS", 22)
    with pytest.raises(JobError, match=r"22 columns.*\.parquet"):
        export_dataset(erp, tmp_path / f"erp{suffix}", wide=True)
    assert not list(tmp_path.iterdir())


def test_recordings_are_read_once_and_one_by_one(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "BLOCK_CELLS", 100)
    reads = []

    def load(block_id=None):
        reads.append(block_id[0])
        return np.ones((1, 300))

    data = dask.array.map_blocks(load, chunks=((1,) * 4, (300,)), meta=np.empty((0, 0)))
    pieces = table.long_table(xr.Dataset({"x": (("recording", "time"), data)})).pieces
    assert [(piece.num_rows, len(reads)) for piece in pieces] == [(300, n) for n in (1, 2, 3, 4)]


@pytest.mark.parametrize("wide", [False, True])
def test_a_single_number_is_a_table(tmp_path, wide):
    assert exported(xr.Dataset({"p": 0.25}), tmp_path / "p.csv", wide=wide)["p"].tolist() == [0.25]


def test_netcdf_keeps_arrays_labels_and_units(erp, trials, tmp_path):
    export_dataset(erp, tmp_path / "erp.nc")
    with netCDF4.Dataset(tmp_path / "erp.nc") as file:
        np.testing.assert_array_equal(file["data"][:].filled(np.nan), erp["data"])
        assert file["data"].dimensions == erp["data"].dims
        assert file["subject"][:].tolist() == ["001", "002", "010"]
    export_dataset(trials, tmp_path / "trials.nc")
    with xr.open_dataset(tmp_path / "trials.nc") as found:
        xr.testing.assert_equal(found, trials)
        assert found["data"].attrs["units"] == "V"


def test_unwritable_place_is_explained(erp, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(JobError, match="Cannot write"):
        export_dataset(erp, tmp_path / "file" / "erp.csv")


@pytest.mark.parametrize("suffix", [".csv", ".TSV"])
def test_only_text_that_a_spreadsheet_would_run_is_changed(tmp_path, suffix):
    running = ["=1+1", "+A1", "-2+3", "@SUM(1)", "\t=1", "-cmd|x"]
    harmless = ["-3.5", "+1e3", "-", "CS-", "a=b", "'=1"]
    result = xr.Dataset({"=x": ("condition", -np.arange(12.0))}, {"condition": running + harmless})
    export_dataset(result, tmp_path / f"x{suffix}")
    found = pd.read_csv(tmp_path / f"x{suffix}", sep="," if suffix == ".csv" else "\t")
    assert list(found) == ["condition", "'=x"]
    assert found["condition"].tolist() == [f"'{text}" for text in running] + harmless
    assert found["'=x"].tolist() == [-n for n in range(12)]


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("name", ["data", "channel", "data_unit", "data_C3", "occasion"])
def test_a_participant_column_stays_beside_its_namesake(tmp_path, name, wide):
    result = xr.Dataset(
        {"data": (("recording", "channel"), [[1.0], [2.0]], {"units": "V"})},
        {"recording": ["a", "b"], "channel": ["C3"]},
    )
    people = pd.DataFrame({"subject": ["1", "2"], name: [71.0, 72.0]}, ["a", "b"])
    export_dataset(with_recording_columns(result, people), tmp_path / "x.parquet", wide=wide)
    found = pd.read_parquet(tmp_path / "x.parquet")
    assert found.get(f"participant_{name}", found.get(name)).tolist() == [71, 72]
    assert found["data_C3" if wide else "data"].tolist() == [1, 2]
    assert found["data_unit"].tolist() == ["V", "V"]


def test_a_column_that_a_group_step_passed_on_is_not_doubled():
    people = pd.DataFrame({"group": ["x", None]}, ["a", "b"])
    result = xr.Dataset(coords={"recording": ["a", "b"], "group": ("recording", ["x", ""])})
    assert set(with_recording_columns(result, people).coords) == {"recording", "group"}


def test_netcdf_keeps_names_apart_that_it_cannot_hold(erp, tmp_path):
    names = ["a b", "a/b", "a_b", ".", "左" * 100, "左" * 101]
    erp = erp.assign_coords({name: ("recording", [n] * 3) for n, name in enumerate(names)})
    export_dataset(erp, tmp_path / "x.nc")
    with netCDF4.Dataset(tmp_path / "x.nc") as file:
        assert len(file.variables) == len(erp.variables)
        assert file["a_b"][0] == 2
