"""One Zarr v3 array on disk.

Large arrays are sharded by zarr-python. Small ones are a single chunk that is encoded here:
a result has a dozen of them, and zarr-python's fixed cost per array would be most of the
store's time (see benchmarks/store.py).
"""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

TEXT = "string"
_CHUNK_BYTES = 2**20
_SHARD_BYTES = 2**28
_CHUNK_ROWS = 16
_ZSTD = {"level": 1, "checksum": True}
_KEY_ENCODING: Any = {"name": "default", "configuration": {"separator": "."}}
_FILL_VALUES = {"b": False, "i": 0, "u": 0, "f": "NaN", "c": ["NaN", "NaN"]}
"""By NumPy's kind of number, as Zarr spells them in JSON."""

Metadata = dict[str, Any]
Region = tuple[slice, ...]


def type_name(values: NDArray[Any]) -> str:
    if values.dtype.kind in "OUT":
        return TEXT
    if values.dtype.kind not in "biufc":
        raise TypeError(f"values of type {values.dtype} cannot be stored; use numbers or text")
    return values.dtype.name


def numpy_type(name: str) -> np.dtype:
    if name == TEXT:
        return np.dtype(object)
    return np.dtype(name)


def write_array(folder: Path, values: NDArray[Any], dims: list[str], attrs: Metadata) -> Metadata:
    """Write an array and return its ``zarr.json``."""
    name = type_name(values)
    if name != TEXT and values.nbytes > _CHUNK_BYTES:
        return _write_sharded(folder, values, dims, attrs)
    if name == TEXT:
        serializer: Metadata = {"name": "vlen-utf8", "configuration": {}}
        payload = VLenUTF8().encode(np.array(values, dtype=object).ravel())
    else:
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
        payload = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    # Zarr allows an empty array, but no empty chunk.
    chunk_shape = [max(size, 1) for size in values.shape]
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(values.shape),
        "data_type": name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": _KEY_ENCODING,
        "fill_value": _FILL_VALUES.get(values.dtype.kind, ""),
        "codecs": [serializer, {"name": "zstd", "configuration": _ZSTD}],
        "attributes": attrs,
        "dimension_names": dims,
    }
    folder.mkdir()
    (folder / "zarr.json").write_text(json.dumps(metadata), encoding="utf-8")
    if values.size:
        (folder / _chunk_name([0] * values.ndim)).write_bytes(Zstd(**_ZSTD).encode(payload))
    return metadata


def is_sharded(metadata: Metadata) -> bool:
    return metadata["codecs"][0]["name"] == "sharding_indexed"


def chunk_names(metadata: Metadata) -> list[str]:
    """The files that hold an array's values: its shards, its one chunk, or none if it is empty."""
    blocks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    return [_chunk_name(position) for position in _shard_positions(metadata["shape"], blocks)]


def decode_small(chunks: list[bytes], metadata: Metadata) -> NDArray[Any]:
    """An array that is not sharded, from the content of its files."""
    shape, dtype = metadata["shape"], numpy_type(metadata["data_type"])
    if not chunks:
        return np.empty(shape, dtype)
    payload = Zstd().decode(chunks[0])
    if metadata["data_type"] == TEXT:
        values = VLenUTF8().decode(payload)
    else:
        values = np.frombuffer(payload, dtype.newbyteorder("<")).astype(dtype)
    return values.reshape(shape)


def read_sharded(folder: Path, part: Any) -> NDArray[Any]:
    """Zarr checks what it reads, but takes a missing or empty shard for one full of NaN."""
    import zarr

    return np.asarray(zarr.open_array(folder, mode="r", zarr_format=3)[part])


def _chunk_name(position: Iterable[int]) -> str:
    return ".".join(["c", *map(str, position)])


def _chunks_and_shards(values: NDArray[Any]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Blocks of a few rows, so that both one channel and one time window are cheap to read."""
    chunks = [min(size, _CHUNK_ROWS) for size in values.shape[:-1]]
    room = max(_CHUNK_BYTES // (values.itemsize * math.prod(chunks)), _CHUNK_ROWS)
    # The last dimension is parted evenly, so that its last chunk is no sliver.
    n_parts = math.ceil(values.shape[-1] / room)
    chunks.append(math.ceil(values.shape[-1] / n_parts))

    # A shard is one file. Clusters limit the number of files, so it holds as many chunks as fit.
    chunk_bytes = math.prod(chunks) * values.itemsize
    counts = [math.ceil(size / chunk) for size, chunk in zip(values.shape, chunks, strict=True)]
    while math.prod(counts) * chunk_bytes > _SHARD_BYTES and max(counts) > 1:
        longest = counts.index(max(counts))
        counts[longest] = math.ceil(counts[longest] / 2)
    shards = [count * chunk for count, chunk in zip(counts, chunks, strict=True)]
    return tuple(chunks), tuple(shards)


def _write_sharded(
    folder: Path, values: NDArray[Any], dims: list[str], attrs: Metadata
) -> Metadata:
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    chunks, shards = _chunks_and_shards(values)
    array = zarr.create_array(
        folder,
        shape=values.shape,
        dtype=values.dtype,
        chunks=chunks,
        shards=shards,
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        fill_value=np.nan if values.dtype.kind == "f" else 0,
        chunk_key_encoding=_KEY_ENCODING,
        dimension_names=dims,
        attributes=attrs,
        # Every shard is written, so that a missing one can only mean damage.
        config={"write_empty_chunks": True},
    )
    # Shard by shard, or zarr-python holds several encoded copies of the whole array.
    for position in _shard_positions(values.shape, shards):
        region = tuple(slice(i * n, (i + 1) * n) for i, n in zip(position, shards, strict=True))
        array[region] = values[region]
    return json.loads((folder / "zarr.json").read_bytes())


def _shard_positions(shape: Sequence[int], shards: Sequence[int]) -> Iterator[tuple[int, ...]]:
    counts = [math.ceil(size / shard) for size, shard in zip(shape, shards, strict=True)]
    return np.ndindex(*counts)
