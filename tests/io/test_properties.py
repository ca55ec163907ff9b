"""Seeded property tests: patterns, names, labels, tables, job files, keys and the store."""

import copy
import csv
import io
import json
import re
import tomllib
import unicodedata
from contextlib import suppress

import numpy as np
import pytest
import tomli_w
import xarray as xr
import zarr
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from cohort.engine.planning.plan import Plan
from cohort.engine.reading.job import load_job
from cohort.errors import DataError, JobError
from cohort.io.channels.names import electrodes_of, made_unique, type_from_name
from cohort.io.channels.templates import TEN_FIVE, spellings, template
from cohort.io.discovery.patterns import Pattern
from cohort.io.discovery.propose import propose_pattern
from cohort.io.events.labels import matching
from cohort.io.files.tables import numbers, read_table
from cohort.io.files.text import natural_key
from cohort.store.groups import Group, escape, file_name, write_group
from cohort.store.keys import digest
from tests.io.files import read, write_brainvision, write_edf

# The test client's threads draw random numbers, which hypothesis blames on the strategies.
pytestmark = pytest.mark.filterwarnings("ignore:Do not use the `random` module")


def seeded(examples):
    quiet = list(HealthCheck)
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=quiet,
    )


STEMS = st.tuples(
    st.sampled_from(["", "S1/", "S2/", "ab/"]),
    st.text("SRab012{", min_size=1, max_size=4),
    st.sampled_from(["", "_1", "_2", "-a", " b0"]),
).map("".join)
WORDS = st.text("abzAZ019éß+()[]$^", min_size=1, max_size=6)


@seeded(100)
@given(
    st.lists(st.tuples(st.text("_-. |?", min_size=1, max_size=3), WORDS), min_size=1, max_size=4)
)
def test_a_pattern_gives_back_the_values_put_into_it(parts):
    text = "{f0}/" + "".join(f"{literal}{{f{i}}}" for i, (literal, _) in enumerate(parts)) + ".edf"
    values = {f"f{i}": value for i, (_, value) in enumerate(parts)}
    path = text.format(**values)
    assert Pattern(text).match(path) == values
    assert Pattern(text).match(f"x{path}") is None
    assert Pattern(text).match(f"{path}.bak") is None


@seeded(100)
@given(st.text("{}*/.ab_1\\[(", max_size=12))
def test_any_pattern_works_or_is_explained(text):
    with suppress(JobError):
        found = Pattern(text).match("a/b_1.ab")
        assert found is None or all(found.values())


@seeded(75)
@given(
    st.sets(
        STEMS,
        min_size=1,
    )
)
def test_a_proposed_pattern_tells_most_files_of_one_depth_apart(stems):
    names = sorted(f"{stem}.edf" for stem in stems)
    pattern = Pattern(propose_pattern(names))
    found = [tuple(values.items()) for values in map(pattern.match, names) if values]
    assert "subject" in pattern.fields
    assert len(set(found)) == len(found) >= 0.85 * len(names) / 2


@seeded(50)
@given(
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(1, 8)), unique_by=lambda pair: pair[0])
)
def test_numbers_sort_by_value_however_they_are_padded(runs):
    names = [f"run{number:0{width}}" for number, width in runs]
    assert [int(name[3:]) for name in sorted(names, key=natural_key)] == sorted(n for n, _ in runs)


@pytest.mark.parametrize("form", ["{}", "{}..", "EEG {}-REF", " {}-le", "{}_avg", "7 {}"])
def test_every_electrode_is_found_and_none_is_taken_for_another(form):
    names = list(template(TEN_FIVE).points)
    for case in (str.upper, str.lower):
        given = [form.format(case(name)) for name in names]
        assert [spellings(TEN_FIVE)[key] for key in electrodes_of(given)] == names
        assert {type_from_name(name) for name in given} == {"eeg"}


@seeded(100)
@given(st.lists(st.text("a#12", max_size=3), max_size=8))
def test_names_become_unique_and_unique_ones_stay(names):
    unique = made_unique(names)
    assert len(set(unique)) == len(names)
    assert all(new == old for new, old in zip(unique, names, strict=True) if names.count(old) == 1)


@seeded(100)
@given(st.sets(st.tuples(st.sampled_from("SR"), st.integers(1, 255)), min_size=1), st.data())
def test_a_marker_matches_itself_and_no_other(markers, data):
    markers = sorted(markers)
    types = {"S": "Stimulus", "R": "Response"}
    labels = [f"{types[letter]}/{letter}{code:3}" for letter, code in markers]
    letter, code = data.draw(st.sampled_from(markers))
    wanted = data.draw(st.sampled_from([f"{letter}{code}", f"{letter}{code:3}"]))
    assert list(matching(labels, [wanted])) == [marker == (letter, code) for marker in markers]


CELLS = st.text("abé€ ,;\t\"'=<1.", max_size=6).map(lambda text: f"x{text}x")


@seeded(75)
@given(
    rows=st.lists(st.tuples(CELLS, st.integers(-(10**7), 10**7)), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    mark=st.sampled_from(".,"),
    title=st.sampled_from([[], [["My study, part 2"], []], [["Wave 1", "", ""]]]),
)
def test_a_table_survives_any_way_of_saving(
    tmp_path, rows, delimiter, encoding, newline, mark, title
):
    body = [[text, f"{number / 100:.2f}".replace(".", mark), "n/a"] for text, number in rows]
    content = io.StringIO()
    writer = csv.writer(content, delimiter=delimiter, lineterminator=newline)
    writer.writerows([*title, ["ID", "size", "note"], *body, ["", "", ""]])
    (tmp_path / "table.csv").write_bytes(content.getvalue().encode(encoding))
    table = read_table(tmp_path / "table.csv", ["id"])
    assert list(table["ID"]) == [text for text, _ in rows]
    assert list(numbers(table, "size")) == [number / 100 for _, number in rows]
    assert set(table["note"]) == {""}


@seeded(100)
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=4),
    st.sampled_from([",.", ".,", "\u00a0,", "'."]),
    st.integers(0, 3),
)
def test_numbers_with_thousands_are_read_right_or_refused(tmp_path, integers, marks, digits):
    values = [integer / 10**digits for integer in integers]
    texts = [f"{value:,.{digits}f}".translate(str.maketrans(",.", marks)) for value in values]
    (tmp_path / "table.csv").write_text("\n".join(f"a;{text}" for text in ["ms", *texts]), "utf-8")
    table = read_table(tmp_path / "table.csv", ["ms"])
    try:
        assert list(numbers(table, "ms", large=True)) == values
    except DataError:
        assert any(re.fullmatch(r"-?[0-9]{1,3}[.,][0-9]{3}", text) for text in texts)


@seeded(100)
@given(st.binary(max_size=40) | st.text('a1,;\t\n" ', max_size=30).map(str.encode))
def test_any_bytes_are_a_table_or_are_explained(tmp_path, content):
    (tmp_path / "table.csv").write_bytes(content)
    try:
        table = read_table(tmp_path / "table.csv", ["a"])
    except DataError as error:
        assert "table.csv" in str(error)
    else:
        assert len(table.columns) > 0


@pytest.mark.parametrize("write", [write_edf, write_brainvision])
def test_a_damaged_header_gives_a_finite_signal_or_a_message(tmp_path, write):
    path = write(tmp_path / ("a.edf" if write is write_edf else "a.vhdr"))
    whole, random = path.read_bytes(), np.random.default_rng(0)
    outcomes = set()
    for _ in range(15):
        damaged = bytearray(whole)
        for place in random.integers(0, min(len(whole), 2304), 2):
            damaged[place] = random.choice(list(b"09-. e\0\xff"))
        path.write_bytes(damaged)
        try:
            assert np.isfinite(read(path)["data"]).all()
            outcomes.add("read")
        except DataError as error:
            assert path.name in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


JOB = """
preset = "epos"
seed = 1
input = { path = ".", pattern = "{subject}_{run}.edf", join = ["run"], rename = { a = "Cz" } }
output = { store = "out.zarr" }
conditions = { go = ["S 1", 2] }
sweep = { "highpass.cutoff" = [0.5, 1.0] }
exports = [{ result = "erp", file = "erp.csv" }]
overrides = { 1 = { epochs = { tmax = 1.5 } } }
[steps]
epochs = { tmin = -0.5, tmax = 1.0, baseline = [-0.2, 0.0] }
smooth = { use = "lowpass", from = "clean", cutoff = 30.0, keep = true }
"""
ATOMS = st.one_of(
    st.booleans(),
    st.integers(-2, 2**63 - 1),
    st.floats(),
    st.dates(),
    st.sampled_from(["", ".", "raw", "erp", "smooth", "a:b", "a.b", "\0", "x" * 300]),
)
VALUES = st.recursive(
    ATOMS,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["use", "from", "", "a"]), inner, max_size=2)
    ),
    max_leaves=3,
)


def places_in(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places_in(value, (*path, key))


def planned(folder, job):
    (folder / "1_1.edf").touch()
    (folder / "job.toml").write_text(tomli_w.dumps(job), encoding="utf-8")
    return Plan(load_job(folder / "job.toml"))


@seeded(150)
@given(st.sampled_from(list(places_in(tomllib.loads(JOB)))), VALUES)
def test_any_value_in_a_job_file_is_taken_or_explained(tmp_path, place, value):
    job = table = tomllib.loads(JOB)
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = value
    try:
        assert planned(tmp_path, job).nodes
    except JobError as error:
        assert "job.toml" in str(error) or "input" in str(error)


@seeded(15)
@given(st.integers(1, 40), st.integers(1, 40), st.randoms(use_true_random=False))
def test_keys_follow_values_and_not_how_they_are_written(tmp_path, first, second, random):
    def digests(job):
        return {
            (node.spec.name, repr(node.variant)): node.setting().digest
            for node in planned(tmp_path, job).nodes
        }

    one = tomllib.loads(JOB)
    other = copy.deepcopy(one)
    one["steps"]["epochs"]["lowpass"] = first
    entries = [*other["steps"]["epochs"].items(), ("lowpass", float(second)), ("reject", False)]
    other["steps"]["epochs"] = dict(random.sample(entries, len(entries)))
    other["output"]["store"] = "elsewhere.zarr"
    differing = {name for (name, _), _ in digests(one).items() - digests(other).items()}
    assert differing == ({"epochs"} if first != second else set())


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=6,
)


@seeded(75)
@given(JSON, JSON)
def test_different_values_have_different_keys(first, second):
    assert digest(json.loads(json.dumps(first))) == digest(first)
    assert first == second or digest(first) != digest(second)


@seeded(75)
@given(st.text(min_size=1, max_size=90), st.text("./%_2E", min_size=1, max_size=4))
def test_any_label_is_one_file_name_of_its_own(first, second):
    assume(first != second)
    assert file_name(first) != file_name(second)
    for name in map(file_name, (first, second)):
        assert not name.startswith(".") and not set(name) & set('/\\\0:*?"<>|')
        assert len(unicodedata.normalize("NFD", name).encode()) < 250


@st.composite
def results(draw):
    shape = draw(arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4))
    dims = ["channel", "a/b", "time"][: len(shape)]
    kind = draw(st.sampled_from(["f4", "f8", "i8", "i2", "u1", "?", "O"]))
    texts = st.text(max_size=4)
    values = draw(arrays.arrays(kind, shape, elements=texts if kind == "O" else None))
    name = draw(st.sampled_from(["data", "../x", "zarr.json", "é =1"]))
    result = xr.Dataset({name: (dims, values, {"units": draw(texts)})}, attrs={"about": draw(JSON)})
    if shape:
        names = draw(st.lists(texts, min_size=shape[0], max_size=shape[0], unique=True))
        result = result.assign_coords(channel=np.array(names, dtype=object))
    return result


@seeded(50)
@given(results())
def test_a_result_comes_back_from_the_store_as_it_went_in(tmp_path_factory, result):
    folder = tmp_path_factory.mktemp("result")
    write_group(folder, result)
    loaded = Group(folder).load()
    xr.testing.assert_identical(loaded, result)
    (name,) = result
    assert loaded[name].dtype == result[name].dtype
    by_zarr = zarr.open_group(folder, mode="r")[escape(name)]
    np.testing.assert_array_equal(np.asarray(by_zarr[...], result[name].dtype), result[name].values)
