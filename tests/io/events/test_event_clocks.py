"""A table's onsets against the recording's markers, its length and the table's own samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cohort.errors import DataError
from cohort.io.events.gathering import gather_events
from cohort.io.run import Run, channel_table, event_table
from cohort.io.settings import ReadOptions
from cohort.notes import warnings_in
from tests.io.files import events, noise, notes, read, write_edf

RATE = 500
RANDOM = np.random.default_rng(3)
TRIALS = np.rint(RATE * (2 + np.cumsum(RANDOM.uniform(1, 3, 40)))) / RATE
RESPONSES = TRIALS + RANDOM.uniform(0.3, 0.8, 40)
JITTER = RANDOM.normal(0, 0.003, 40)
EVEN = 2 + 1.5 * np.arange(40)
SAMPLES = np.rint(TRIALS * RATE)


@pytest.fixture
def gathered(tmp_path):
    """A run of 100 s with these markers, and a table of these columns."""

    def gather(markers, columns, **options):
        own = event_table(markers, 0.0, ["1"] * len(markers))
        run = Run(RATE, 100 * RATE, channel_table(["Cz"]), None, own)
        rows = [
            "\t".join(f"{value:.6f}" for value in row) + "\tgo"
            for row in zip(*columns.values(), strict=True)
        ]
        table = tmp_path / "log.tsv"
        table.write_text("\n".join(["\t".join([*columns, "trial_type"]), *rows]))
        gather_events(run, table, ReadOptions(event_table=table.name, **options))
        return run

    return gather


def both(*series):
    return np.sort(np.concatenate(series))


@pytest.mark.parametrize(
    ("markers", "onsets"),
    [
        (TRIALS, TRIALS + JITTER),
        (TRIALS, both(TRIALS, RESPONSES)),
        (both(TRIALS, RESPONSES), TRIALS),
        (both(TRIALS, RESPONSES), both(TRIALS, TRIALS + 0.9)),
        (TRIALS[::3], TRIALS),
        (EVEN, EVEN[5:]),
        (np.arange(1, 99, 17.3), TRIALS),
        ([], TRIALS),
    ],
)
def test_a_table_that_fits_is_left_alone_in_silence(gathered, markers, onsets):
    run = gathered(markers, {"onset": onsets})
    assert_allclose(run.events["onset"], onsets, atol=1e-6)
    assert run.notes == []


@pytest.mark.parametrize("markers", [TRIALS, both(TRIALS, RESPONSES), np.delete(TRIALS, [0, 7, 8])])
@pytest.mark.parametrize(("slope", "offset"), [(1, 11.4), (1, -30), (1, 1.7e9), (1.002, 40)])
def test_a_log_on_another_clock_is_moved_onto_the_markers(gathered, markers, slope, offset):
    columns = {"onset": slope * TRIALS + offset + JITTER}
    run = gathered(markers, columns)
    assert_allclose(run.events["onset"], TRIALS, atol=0.012)
    assert 'event_offset = "markers"' in warnings_in(run.notes)[0]
    assert warnings_in(gathered(markers, columns, event_offset="markers").notes) == []


@pytest.mark.parametrize("times", [TRIALS, EVEN])
@pytest.mark.parametrize("slope", [1.001, 500 / 512])
def test_a_drifting_clock_is_put_right(gathered, times, slope):
    run = gathered(times, {"onset": times[0] + slope * (times - times[0])})
    assert_allclose(run.events["onset"], times, atol=1e-5)
    assert "drifts" in run.notes[0]


@pytest.mark.parametrize(
    ("column", "factor", "unit"),
    [
        ("onset", 1000, "milliseconds"),
        ("onset", RATE, "samples at 500 Hz"),
        ("onset_ms", 1, "seconds"),
        ("sample", 2048, "samples at 2048 Hz"),
    ],
)
def test_the_markers_reveal_a_wrong_unit(gathered, column, factor, unit):
    run = gathered(TRIALS, {column: TRIALS * factor, "duration": np.full(40, 0.2 * factor)})
    assert_allclose(run.events["onset"], TRIALS, atol=1e-5)
    assert_allclose(run.events["duration"], 0.2)
    assert f"holds {unit}" in run.notes[0]


def test_a_lag_within_the_trial_may_be_meant_so_it_stays(gathered):
    late = {"onset": TRIALS + 0.5}
    run = gathered(TRIALS, late)
    assert_allclose(run.events["onset"], TRIALS + 0.5)
    assert "0.500 s after" in warnings_in(run.notes)[0]
    assert gathered(TRIALS, late, event_offset=0).notes == []
    assert_allclose(gathered(TRIALS, late, event_offset="markers").events["onset"], TRIALS)
    corrected = gathered(TRIALS, {"onset": TRIALS + 0.03})
    assert (len(corrected.notes), warnings_in(corrected.notes)) == (1, [])


def test_even_trials_fit_at_several_offsets_and_the_job_must_choose(gathered):
    late = {"onset": EVEN + 7.3}
    with pytest.raises(DataError, match=r"several offsets fit: -7\.300.*`event_offset`"):
        gathered(EVEN, late)
    for offset in (-7.3, "markers"):
        assert_allclose(gathered(EVEN, late, event_offset=offset).events["onset"], EVEN)
    assert "3.000 s after" in warnings_in(gathered(EVEN, {"onset": EVEN + 3}).notes)[0]


def test_the_log_of_another_recording_and_one_that_ran_on_in_a_pause(gathered):
    other = {"onset": 2 + np.cumsum(np.random.default_rng(4).uniform(1, 3, 40))}
    assert "another recording" in warnings_in(gathered(TRIALS, other).notes)[0]
    with pytest.raises(DataError, match="at no offset"):
        gathered(TRIALS, other, event_offset="markers")
    for first_late in (20, 36):
        paused = TRIALS + 4.4 * (np.arange(40) >= first_late)
        assert "4.400 s off" in warnings_in(gathered(TRIALS, {"onset": paused}).notes)[0]


def test_without_markers_the_length_of_the_recording_decides(gathered):
    for columns, unit in [({"onset": SAMPLES}, "samples"), ({"onset_ms": TRIALS}, "s")]:
        with pytest.raises(DataError, match=f'event_unit = "{unit}"'):
            gathered([], columns)
        assert_allclose(gathered([], columns, event_unit=unit).events["onset"], TRIALS)
    with pytest.raises(DataError, match=r"Most lie outside.*`event_offset`"):
        gathered([], {"onset": TRIALS + 1e6})
    assert "may be misplaced" in warnings_in(gathered([], {"onset": TRIALS + 30}).notes)[0]
    mended = gathered([], {"onset": TRIALS + 80}, event_offset=-80)
    assert_allclose(mended.events["onset"], TRIALS)


@pytest.mark.parametrize(
    ("onsets", "samples", "counting"),
    [
        (TRIALS.round(2), SAMPLES, "from 0 at 500 Hz"),
        (TRIALS.round(2), SAMPLES + 1, "from 1 at 500 Hz"),
        (np.floor(TRIALS), SAMPLES, "from 0 at 500 Hz"),
        (TRIALS.round(1), 2 * SAMPLES, "from 0 at 1000 Hz"),
    ],
)
def test_rounded_onsets_give_way_to_exact_samples(gathered, onsets, samples, counting):
    run = gathered([], {"onset": onsets, "sample": samples})
    assert_allclose(run.events["onset"], TRIALS)
    assert counting in run.notes[0]
    kept = gathered([], {"onset": onsets, "sample": samples}, event_unit="s")
    assert_allclose(kept.events["onset"], onsets)


def test_the_markers_settle_what_coarse_onsets_leave_open(gathered):
    for columns in ({"sample": SAMPLES + 1}, {}):
        run = gathered(TRIALS, {"onset": TRIALS.round(1)} | columns)
        assert_allclose(run.events["onset"], TRIALS)


@pytest.mark.parametrize(
    ("onsets", "samples"),
    [
        (TRIALS, SAMPLES + 1),
        (TRIALS, 4 * SAMPLES),
        (EVEN, EVEN * RATE + 1),
        (TRIALS.round(1), np.arange(40)),
    ],
)
def test_exact_onsets_stay_whatever_the_samples_count(gathered, onsets, samples):
    run = gathered([], {"onset": onsets, "sample": samples})
    assert_allclose(run.events["onset"], onsets)
    assert run.notes == []


def test_onsets_and_samples_at_odds(gathered):
    columns = {"onset": TRIALS + 1.25, "sample": SAMPLES}
    assert "1.25 s apart" in warnings_in(gathered([], columns).notes)[0]
    assert_allclose(gathered([], columns, event_unit="samples").events["onset"], TRIALS)


def test_a_trigger_channel_serves_as_markers_and_bad_rows_move_along(tmp_path):
    starts = [110, 230, 390, 480, 660, 770]
    line = np.zeros(1000)
    line[np.add.outer(starts, range(4))] = 3
    path = write_edf(tmp_path / "a.edf", [*noise(2), line], ["C3", "C4", "Trigger"])
    rows = [f"{50 + start / 100},0,go" for start in starts]
    (tmp_path / "log.csv").write_text("\n".join(["onset,duration,type", *rows, "59,0.5,BAD_x"]))
    signal = read(path, event_table="log.csv")
    assert events(signal) == [(start / 100, "go") for start in starts]
    assert_allclose(signal["span_start"], [9])


def test_own_markers_far_past_the_end_are_a_warning(tmp_path):
    marks = [(onset, None, "go") for onset in (2, 8, 14, 20)]
    signal = read(write_edf(tmp_path / "a.edf", events=marks))
    assert "Warning: 2 of the file's 4 markers lie outside" in notes(signal)


@pytest.mark.parametrize("lag", [0.04, 0.5])
def test_a_lag_within_the_trial_is_not_taken_away_with_a_drift(gathered, lag):
    onsets = 1.001 * TRIALS + lag
    run = gathered(TRIALS, {"onset": onsets})
    assert_allclose(run.events["onset"], onsets, atol=1e-5)
    assert "drifts" in warnings_in(run.notes)[0]
    asked = gathered(TRIALS, {"onset": onsets}, event_offset="markers")
    assert_allclose(asked.events["onset"], TRIALS, atol=1e-5)


def test_a_few_blocks_on_another_clock_are_warned_of(gathered):
    blocks = np.array([5.0, 31.0, 64.0])
    (text,) = warnings_in(gathered(blocks, {"onset": blocks + 7.3}).notes)
    assert "event_offset = -7.300" in text
    assert gathered(blocks, {"onset": blocks + 7.3}, event_offset=-7.3).notes == []
    assert gathered(blocks, {"onset": [9.0, 20.0, 80.0]}).notes == []


def test_seconds_that_look_like_thousands_name_their_setting(tmp_path):
    path = write_edf(tmp_path / "a.edf")
    (tmp_path / "a.csv").write_text("onset_ms,trial_type\n2.250,go\n4.500,go\n")
    with pytest.raises(DataError, match='event_unit = "s"'):
        read(path, event_table="a.csv")
    assert events(read(path, event_table="a.csv", event_unit="s")) == [(2.25, "go"), (4.5, "go")]
