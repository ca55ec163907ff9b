"""Write XDF files as a recorder does: interleaved chunks, clock offsets and footers."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import NDArray

# The tags of XDF's six kinds of chunk.
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _STREAM_FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_FORMATS = {"float64": "double64"}
_SECONDS_PER_CHUNK = 0.5
_CHUNKS_PER_BOUNDARY = 20


@dataclass(frozen=True)
class Stream:
    """One stream of an XDF file.

    Attributes
    ----------
    values : shape (sample, channel)
        Numbers in the type to be written, or text.
    stamps : shape (sample,)
        Seconds on the stream's own clock. NaN leaves a sample without a stamp.
    channels
        Each channel's description, such as ``{"label": "Cz", "unit": "microvolts"}``.
    clock : shape (measurement, 2)
        Times on the stream's clock, and what must be added to reach the recorder's.
    synchronization
        XDF's fields of that name, such as ``{"offset_mean": "0.02"}``.
    """

    name: str
    type: str
    nominal_rate: float
    values: NDArray
    stamps: NDArray[np.float64]
    channels: Sequence[Mapping[str, str]] = ()
    clock: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2)))
    synchronization: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind in "UO"


def write_xdf(
    path: Path, streams: Sequence[Stream], date: str = "2024-05-06T10:00:00+0000"
) -> None:
    """Write streams to one file."""
    durations = [len(s.stamps) / s.nominal_rate for s in streams if s.nominal_rate]
    longest = max(durations, default=0)
    n_chunks = 1 + int(longest / _SECONDS_PER_CHUNK)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(b"XDF:" + _chunk(_FILE_HEADER, _xml({"version": "1.0", "datetime": date})))
        for number, stream in enumerate(streams, 1):
            file.write(_chunk(_STREAM_HEADER, _header(stream, number), number))
        bodies = [_body(stream, number, n_chunks) for number, stream in enumerate(streams, 1)]
        for index, chunks in enumerate(zip(*bodies, strict=True)):
            file.writelines(chunks)
            if index % _CHUNKS_PER_BOUNDARY == 0:
                file.write(_chunk(_BOUNDARY, _BOUNDARY_MARK))
        for number, stream in enumerate(streams, 1):
            file.write(_chunk(_STREAM_FOOTER, _xml({"sample_count": len(stream.stamps)}), number))


def _body(stream: Stream, number: int, n_chunks: int) -> Iterator[bytes]:
    """Yield a stream's samples in equal parts, with its clock offsets spread evenly among them."""
    samples = np.array_split(np.arange(len(stream.stamps)), n_chunks)
    due = (np.arange(len(stream.clock)) * n_chunks) // max(len(stream.clock), 1)
    for index, rows in enumerate(samples):
        chunks = []
        for measured_at, offset in stream.clock[due == index]:
            chunks.append(_chunk(_CLOCK_OFFSET, struct.pack("<dd", measured_at, offset), number))
        if rows.size:
            chunks.append(_chunk(_SAMPLES, _count(rows.size) + _samples(stream, rows), number))
        yield b"".join(chunks)


def _samples(stream: Stream, rows: NDArray[np.intp]) -> bytes:
    """Each sample is the size of its stamp (8 bytes or none), the stamp, and the values."""
    stamps, values = stream.stamps[rows], stream.values[rows]
    if not stream.is_text and np.isfinite(stamps).all():
        value = ("values", values.dtype.newbyteorder("<"), values.shape[1:])
        records = np.empty(rows.size, [("size", "u1"), ("stamp", "<f8"), value])
        records["size"], records["stamp"], records["values"] = 8, stamps, values
        return records.tobytes()
    parts = []
    for stamp, sample in zip(stamps, values, strict=True):
        if np.isnan(stamp):
            parts.append(b"\0")
        else:
            parts.append(struct.pack("<Bd", 8, stamp))
        if stream.is_text:
            parts += [_count(len(text.encode())) + text.encode() for text in sample]
        else:
            parts.append(sample.astype(sample.dtype.newbyteorder("<")).tobytes())
    return b"".join(parts)


def _header(stream: Stream, number: int) -> bytes:
    kind = "string" if stream.is_text else stream.values.dtype.name
    fields = {
        "name": stream.name,
        "type": stream.type,
        "channel_count": stream.values.shape[1],
        "nominal_srate": stream.nominal_rate,
        "channel_format": _FORMATS.get(kind, kind),
        "source_id": f"simulated-{number}",
    }
    info = _filled(Element("info"), fields)
    description = SubElement(info, "desc")
    if stream.synchronization:
        _filled(SubElement(description, "synchronization"), stream.synchronization)
    channels = SubElement(description, "channels")
    for channel in stream.channels:
        _filled(SubElement(channels, "channel"), channel)
    return tostring(info, "utf-8", xml_declaration=True)


def _filled(element: Element, fields: Mapping[str, object]) -> Element:
    for name, value in fields.items():
        SubElement(element, name).text = str(value)
    return element


def _xml(fields: Mapping[str, object]) -> bytes:
    return tostring(_filled(Element("info"), fields), "utf-8", xml_declaration=True)


def _count(number: int) -> bytes:
    """A number as XDF writes it: how many bytes it takes, and then those."""
    if number < 256:
        return struct.pack("<BB", 1, number)
    return struct.pack("<BI", 4, number)


def _chunk(tag: int, content: bytes, stream: int | None = None) -> bytes:
    start = struct.pack("<H", tag)
    if stream is not None:
        start += struct.pack("<I", stream)
    return _count(len(start) + len(content)) + start + content
