"""The figures show the data that they are given."""

from io import BytesIO

import numpy as np
import pytest

from cohort import schema
from cohort.errors import DataError
from cohort.plot import body as figures
from cohort.steps.body.gait import Gait, gait
from cohort.steps.body.heartbeats import Heartbeats, heartbeats
from cohort.steps.body.pupil_blinks import PupilBlinks, pupil_blinks


@pytest.fixture(scope="module")
def tracker(opened):
    return opened.stream("Eyes")


def rendered(figure):
    figure.savefig(BytesIO(), dpi=20)
    return figure


def test_the_synchronisation_check_shows_both_ends_and_would_show_a_shift(walk, opened):
    moving = opened.stream("Motion")
    shifted = schema.with_data(moving, np.roll(moving["data"].values, 50, axis=1))
    streams = {r"$\bad{$": moving, "shifted": shifted}
    axes = np.reshape(rendered(figures.synchronisation_figure(opened.raw, streams)).axes, (3, 2))
    misfits = np.zeros((2, 2))
    for column, onset in enumerate(walk.eeg.events["onset"].iloc[[0, -1]]):
        assert f"at {onset:.2f} s" in axes[0, column].get_title()
        times, microvolts = axes[0, column].lines[0].get_xydata().T
        wanted = opened.raw["data"][0].sel(time=onset + times, method="nearest")
        np.testing.assert_allclose(microvolts, 1e6 * wanted, rtol=1e-5)
        for row, ax in enumerate(axes[1:, column]):
            aligned, _, dots = (line.get_xydata().T for line in ax.lines)
            true = walk.walker.pose("left", onset + dots[0])[0][:, 0]
            np.testing.assert_allclose(dots[1], true, atol=0.003)
            misfits[row, column] = np.abs(np.interp(dots[0], *aligned) - dots[1])[1:-1].max()
    assert misfits[0].max() < 0.002 < 0.05 < misfits[1].max()


def test_a_detector_shows_its_events_on_the_signal_that_it_searched(walk, opened):
    beats = heartbeats(opened.stream("ECG"), Heartbeats())
    top, bottom = rendered(figures.detector_figure(beats, (10, 14))).subfigs
    whole, near = top.axes
    true = walk.onsets("heartbeat")
    times, heights = near.lines[1].get_xydata().T
    np.testing.assert_allclose(times, true[(true > 10) & (true < 14)], atol=0.004)
    assert "µV" in whole.get_ylabel() and heights.min() > 700
    assert np.nanmax(whole.lines[0].get_ydata()) == pytest.approx(1e6 * beats["searched"].max())
    edges, counts = bottom.axes[0].patches[0].get_xy()[1:-1:2].T
    assert counts.sum() == beats.sizes["event"] - 1
    assert edges[counts.argmax()] == pytest.approx(np.diff(true).mean(), abs=0.03)


def test_each_foot_has_its_own_events_and_no_event_is_no_fault(walk, moved, tracker):
    figure = figures.detector_figure(gait(moved, Gait()), (2, 8))
    for ax, foot in zip(figure.subfigs[0].axes[1::4], ("left", "right"), strict=True):
        (strikes,) = (line for line in ax.lines if line.get_label() == "heel_strike")
        true = walk.onsets(f"heel_strike_{foot}")
        np.testing.assert_allclose(strikes.get_xdata(), true[(true > 2) & (true < 8)], atol=0.012)
    nothing = pupil_blinks(tracker, PupilBlinks(min_duration=9))
    top = rendered(figures.detector_figure(nothing)).subfigs[0]
    assert top.get_suptitle() == "0 events"
    assert top.axes[0].lines[-1].get_ydata()[0] == nothing["threshold"].item()


def test_a_path_is_coloured_by_time_thick_where_slow_and_broken_in_a_dropout(walk, moved):
    figure = figures.trajectory_figure(moved, "left_foot", (10, 16))
    path = figure.axes[6].collections[0]
    times, widths = np.array(path.get_array()), np.array(path.get_linewidths())
    assert (times.min(), times.max()) == pytest.approx((10, 16), abs=0.01)
    assert not np.any((times > 12.02) & (times < 13.98))
    height = walk.walker.pose("left", times)[0][:, 2]
    assert widths[height < 0.0501].min() > 3 and widths[height > 0.15].max() < 1
    at, drawn = rendered(figure).axes[4].lines[0].get_xydata().T
    assert np.nanmax(np.abs(drawn - walk.walker.pose("left", at)[0][:, 2])) < 0.003
    with pytest.raises(DataError, match="no values in this window"):
        figures.trajectory_figure(moved, "left_foot", (12.5, 13.5))


def test_gaze_figures_show_where_the_gaze_dwelt_in_each_window():
    places = np.repeat([[100.0, 700, 400], [500, 200, 900]], [100, 300, 600], axis=1)
    stream = schema.make_signal(places, 100, ["x", "y"])
    stream = stream.assign_coords(
        channel_type=("channel", ["eyegaze"] * 2), channel_unit=("channel", ["pixels"] * 2)
    )
    windows = {"early": (0, 3.99), "all": None}
    heat = rendered(figures.gaze_heat_map_figure(stream, windows))
    for ax, place in zip(heat.axes[:2], [(700, 200), (400, 900)], strict=True):
        share, corners = ax.collections[0].get_array(), ax.collections[0].get_coordinates()
        peak = np.unravel_index(share.argmax(), share.shape)
        np.testing.assert_allclose(corners[peak], place, atol=8)
        assert share.sum() == pytest.approx(100) and ax.yaxis_inverted()
    ax = rendered(figures.gaze_trail_figure(stream, windows)).axes[0]
    ends = np.array(ax.collections[0].get_segments())
    np.testing.assert_array_equal(ends[:, 1], places.T[1:400])
    assert np.argmin(ax.collections[0].get_linewidths()) in (99, 100) and ax.yaxis_inverted()
