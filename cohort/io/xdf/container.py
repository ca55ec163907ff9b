"""The XDF container: chunks of stream headers, samples and clock offsets.

Only positions and time stamps are collected. Values stay on disk until a stream is read, so one
stream of a large file costs no more memory than itself.
"""

import gzip
import mmap
import struct
import zlib
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml.ElementTree import fromstring
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from cohort.errors import DataError

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _STREAM_FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_FORMATS = {
    "int8": "i1",
    "int16": "<i2",
    "int32": "<i4",
    "int64": "<i8",
    "float32": "<f4",
    "double64": "<f8",
}
# A sample begins with a byte that tells whether a stamp of 8 bytes follows.
_STAMP_SIZES = {0: 1, 8: 9}
_MOST_CHANNELS = 100_000
_DAMAGE = (ValueError, IndexError, KeyError, struct.error, ParseError)

Bytes = bytes | mmap.mmap


@dataclass
class RawStream:
    """One stream as the file holds it."""

    content: Bytes
    number: int
    header: Element
    n_channels: int
    nominal_rate: float
    dtype: np.dtype | None
    """None for text."""
    starts: array = field(default_factory=lambda: array("q"))
    """Where each sample begins in the file."""
    texts: list[list[str]] = field(default_factory=list)
    clock: list[tuple[float, float, int]] = field(default_factory=list)
    """When each offset was measured, its value, and the number of samples before it."""
    resumed: list[int] = field(default_factory=list)
    """The number of samples before each damaged part of the file."""
    footer: Element | None = None

    def text(self, path: str) -> str:
        return (self.header.findtext(path) or "").strip()

    def _gather(self, starts: NDArray[np.int64], size: int) -> NDArray[np.uint8]:
        return sliding_window_view(np.frombuffer(self.content, np.uint8), size)[starts]

    def _layout(self) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        starts = np.frombuffer(self.starts, np.int64)
        return starts, np.frombuffer(self.content, np.uint8)[starts] != 0

    def stamps(self) -> NDArray[np.float64]:
        """Seconds on the stream's clock.

        A sample without a stamp follows at the nominal rate; after damage, its time is NaN.
        """
        starts, stamped = self._layout()
        known = np.r_[0.0, self._gather(starts[stamped] + 1, 8).view("<f8")[:, 0]]
        latest = np.cumsum(stamped)
        last_stamped = np.r_[-1, np.flatnonzero(stamped)][latest]
        since = np.arange(starts.size) - last_stamped
        stamps = known[latest]
        if self.nominal_rate:
            stamps += since / self.nominal_rate
        for first in self.resumed:
            stamps[first : np.searchsorted(last_stamped, first)] = np.nan
        return stamps

    def values(self, samples: slice | NDArray[np.intp]) -> NDArray:
        """Numbers in the file's type, shape (channel, sample)."""
        assert self.dtype is not None
        starts = np.frombuffer(self.starts, np.int64)[samples]
        starts = starts + np.where(np.frombuffer(self.content, np.uint8)[starts], 9, 1)
        return self._gather(starts, self.n_channels * self.dtype.itemsize).view(self.dtype).T


@dataclass
class Container:
    streams: dict[int, RawStream] = field(default_factory=dict)
    date: str = ""
    notes: list[str] = field(default_factory=list)


def read_container(path: Path) -> Container:
    """Index a file. Whole chunks are kept; what is cut off or damaged is noted."""
    content = _content(path)
    found = Container()
    position, n_damaged = 4, 0
    while position < len(content):
        try:
            length, start = _counted(content, position)
            if length < 2 or start + length > len(content):
                raise ValueError("impossible chunk length")
            _read_chunk(found, content, start, start + length)
            position = start + length
        except _DAMAGE:
            boundary = content.find(_BOUNDARY_MARK, position + 1)
            if boundary < 0:
                found.notes.append(
                    f"The file is truncated or damaged: its last {len(content) - position} "
                    f"of {len(content)} bytes could not be read. The whole chunks before were kept."
                )
                break
            position, n_damaged = boundary + len(_BOUNDARY_MARK), n_damaged + 1
            for stream in found.streams.values():
                stream.resumed.append(len(stream.starts))
    if n_damaged:
        found.notes.append(f"{n_damaged} damaged part(s) of the file were skipped.")
    if not found.streams:
        raise DataError(f"{path} holds no readable stream. Copy or record the file again.")
    if any(stream.footer is None for stream in found.streams.values()):
        found.notes.append(
            "The file lacks a footer: the recording was not closed and may be truncated."
        )
    return found


def _content(path: Path) -> Bytes:
    with path.open("rb") as file:
        magic = file.read(4)
        if magic == b"XDF:":
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if not magic:
        raise DataError(f"{path} is empty. Check its extension, or copy it again.")
    content = b""
    if magic[:2] == b"\x1f\x8b":
        try:
            content = gzip.decompress(path.read_bytes())
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"{path} cannot be unpacked ({error}). Copy it again.") from error
    if content[:4] != b"XDF:":
        raise DataError(
            f"{path} does not begin as an XDF file does. Check its extension, or copy it again."
        )
    return content


def _counted(content: Bytes, position: int) -> tuple[int, int]:
    """Read an integer of variable length; return it and the position after it."""
    size = content[position]
    if size not in (1, 4, 8):
        raise ValueError("impossible integer length")
    stop = position + 1 + size
    return int.from_bytes(content[position + 1 : stop], "little"), stop


def _xml(content: bytes) -> Element:
    try:
        return fromstring(content.decode("utf-8"))
    except UnicodeDecodeError:
        return fromstring(content.decode("latin-1"))


def _read_chunk(found: Container, content: Bytes, start: int, stop: int) -> None:
    (tag,) = struct.unpack_from("<H", content, start)
    if tag == _FILE_HEADER:
        found.date = _xml(content[start + 2 : stop]).findtext("datetime") or ""
    if tag not in (_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER):
        return
    (number,) = struct.unpack_from("<I", content, start + 2)
    start += 6
    if tag == _STREAM_HEADER:
        try:
            found.streams.setdefault(number, _new_stream(content, number, content[start:stop]))
        except _DAMAGE as error:
            found.notes.append(f"Stream {number} was skipped: its header is unusable ({error}).")
    elif (stream := found.streams.get(number)) is None:
        return
    elif tag == _SAMPLES:
        _index_samples(stream, start, stop)
    elif tag == _CLOCK_OFFSET:
        measured_at, offset = struct.unpack("<dd", content[start:stop])
        stream.clock.append((measured_at, offset, len(stream.starts)))
    else:
        try:
            stream.footer = _xml(content[start:stop])
        except _DAMAGE:
            stream.footer = Element("info")


def _new_stream(content: Bytes, number: int, xml: bytes) -> RawStream:
    header = _xml(xml)
    n_channels = int(header.findtext("channel_count") or 0)
    # Some recorders write the rate in the computer's language.
    rate = float((header.findtext("nominal_srate") or "0").replace(",", "."))
    if not (0 < n_channels <= _MOST_CHANNELS and 0 <= rate < np.inf):
        raise ValueError(
            f"it claims {n_channels} channels at {rate} Hz; the limit is {_MOST_CHANNELS} channels"
        )
    kind = (header.findtext("channel_format") or "").strip()
    dtype = None
    if kind != "string":
        dtype = np.dtype(_FORMATS[kind])
    return RawStream(content, number, header, n_channels, rate, dtype)


def _index_samples(stream: RawStream, start: int, stop: int) -> None:
    content = stream.content
    n_samples, position = _counted(content, start)
    size = stream.n_channels * 2  # the least that texts take: two bytes for each length
    if stream.dtype is not None:
        size = stream.n_channels * stream.dtype.itemsize
    if n_samples * (size + 1) > stop - position:
        raise ValueError("more samples than the chunk can hold")
    all_stamped = stream.dtype is not None and n_samples * (size + 9) == stop - position
    if all_stamped and content[position : stop : size + 9] == b"\x08" * n_samples:
        stream.starts.extend(range(position, stop, size + 9))
        return
    starts, texts = [], []
    for _ in range(n_samples):
        starts.append(position)
        position += _STAMP_SIZES[content[position]]
        if stream.dtype is not None:
            position += size
            continue
        sample = []
        for _ in range(stream.n_channels):
            length, first = _counted(content, position)
            position = first + length
            sample.append(content[first : min(position, stop)].decode("utf-8", "replace"))
        texts.append(sample)
    if position != stop:
        raise ValueError("the samples do not fill the chunk")
    stream.starts.extend(starts)
    stream.texts.extend(texts)
