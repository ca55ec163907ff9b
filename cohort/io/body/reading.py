"""Find a stream among a recording's files, run by run."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from cohort.errors import DataError, listed
from cohort.io.body.bids_streams import metadata_of, rate_in, stream_files, streams_beside
from cohort.io.body.settings import StreamOptions
from cohort.io.body.stream import Stream, from_xdf
from cohort.io.formats import ending_of
from cohort.io.source import Source
from cohort.io.xdf.container import read_container
from cohort.io.xdf.eeg import choose_eeg, eeg_grid
from cohort.io.xdf.streams import clock_doubt, describe, matches, only, streams_of
from cohort.notes import warning

_JOINABLE = 1e-4  # runs whose EEG rates differ by more are not joined, so their sidecars are wrong


class _Found(NamedTuple):
    stream: Stream | None
    eeg_rate: float
    offered: str
    """A sentence on the streams that there are."""


def read_stream(
    source: Source, wanted: str, options: StreamOptions, eeg_stream: str | None = None
) -> list[Stream | None]:
    """The stream of this name or type in each run; None for a run that lacks it.

    ``eeg_stream`` names the stream of an XDF file whose first sample is time zero.
    """
    runs = []
    for file in source.files:
        try:
            if ending_of(file.name) in (".xdf", ".xdfz"):
                runs.append(_in_xdf(file, wanted, options, eeg_stream))
            else:
                runs.append(_in_bids(file, source.bids_root, wanted, options))
        except DataError as error:
            raise DataError(f"{file}: {error}") from error
    if not any(run.stream for run in runs):
        raise DataError(
            f"{source.files[0]}: there is no stream of the name or type {wanted!r}. "
            + runs[0].offered
        )
    return [_at_rate(run, runs[0].eeg_rate) for run in runs]


def _at_rate(run: _Found, joined_rate: float) -> Stream | None:
    """Joined runs all count their samples at the first one's rate, and their streams must too."""
    stretch = 1.0
    if joined_rate:
        stretch = run.eeg_rate / joined_rate
    if run.stream is None or abs(stretch - 1) > _JOINABLE:
        return run.stream
    return replace(run.stream, stamps=run.stream.stamps * stretch)


def _in_xdf(file: Path, wanted: str, options: StreamOptions, eeg_stream: str | None) -> _Found:
    streams = streams_of(read_container(file))
    numeric = [stream for stream in streams if stream.raw.dtype is not None]
    eeg = choose_eeg(streams, eeg_stream)
    _, grid = eeg_grid(eeg)
    stream = None
    if candidates := matches(numeric, wanted):
        chosen = only(candidates, streams, "name")
        stream = from_xdf(chosen, grid, options)
        if doubt := clock_doubt(chosen, eeg, stream.stamps, grid.n_samples / grid.sfreq):
            stream.notes.append(warning(f"{doubt} Record it again with clock offsets."))
    return _Found(stream, grid.sfreq, f"The streams of numbers are {describe(numeric, streams)}.")


def _in_bids(file: Path, root: Path | None, wanted: str, options: StreamOptions) -> _Found:
    if root is None:
        offered = "Streams come from XDF files, or from a BIDS dataset read without a pattern."
        return _Found(None, 0.0, offered)
    streams = streams_beside(file, root)
    candidates = [stream for stream in streams if stream.answers_to(wanted, by_name=True)]
    candidates = candidates or [each for each in streams if each.answers_to(wanted, by_name=False)]
    if len(candidates) > 1:
        fitting = (f"{stream.name!r} ({stream.file.name})" for stream in candidates)
        raise DataError(f"several streams fit {wanted!r}: {listed(fitting)}. Set `name` to one.")
    names = listed(repr(stream.name) for stream in streams)
    offered = f"The motion and physiological files of this run are: {names}."
    nearby = {*stream_files(file.parent), *stream_files(file.parent.parent / "motion")}
    nearby -= {stream.file for stream in streams}
    if others := sorted(path.name for path in nearby):
        offered += f" By their names, these belong to another task or run: {listed(others, 4)}."
    stream = None
    if candidates:
        stream = candidates[0].read(options)
    return _Found(stream, rate_in(metadata_of(file, root)), offered)
