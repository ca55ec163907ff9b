"""Whitened data laid out for the two matrix products of every pass."""

import math
from collections.abc import Iterator

import numpy as np

from cohort.methods.ica.whitening import Whitening

BLOCK = 512
"""Samples that go through all stages of a pass together, while they are in the cache."""
_BLOCKS_PER_SUM = 16  # added in single precision; their sums are added in double
_LINE = 16  # float32 values in a cache line
# OpenBLAS multiplies matrices without first copying them up to this many multiplications.
_SMALL_PRODUCT = 1_000_000


class Blocks:
    """The kept samples of whitened data, in single precision.

    Attributes
    ----------
    n_samples : int
    mean : array, shape (axis,)
    moments : array, shape (axis, axis)
        The mean of ``x xᵀ``.
    """

    def __init__(
        self, data: np.ndarray, whitening: Whitening, kept: np.ndarray | None = None
    ) -> None:
        rank = len(whitening.forward)
        self.n_samples = data.shape[1] if kept is None else int(kept.sum())
        self.mean = np.zeros(rank)
        self.moments = np.zeros((rank, rank))
        n_blocks = math.ceil(self.n_samples / BLOCK)
        self._tile = _tile_length(rank)
        # (block, tile, axis, sample). The last block ends in zeros, which add nothing to a product.
        self._blocks = _aligned_zeros(n_blocks, BLOCK // self._tile, rank, self._tile)
        tiles = self._blocks.reshape(-1, rank, self._tile)
        read = written = 0
        for piece in whitening.pieces(data):
            chosen = piece
            if kept is not None:
                chosen = piece[:, kept[read : read + piece.shape[1]]]
            places = np.arange(written, written + chosen.shape[1])
            tiles[places // self._tile, :, places % self._tile] = chosen.T
            read += piece.shape[1]
            written += chosen.shape[1]
            self.mean += chosen.sum(axis=1) / self.n_samples
            self.moments += chosen @ chosen.T / self.n_samples

    def sweep(
        self, weights: np.ndarray, products: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, slice]]:
        """Yield each block's sources, ``weights @ x``, and the samples that it holds.

        The sources come in a buffer from `block_buffer`. The caller replaces them by scores,
        and ``products`` (source, axis) then gains the sum of ``scores xᵀ``.
        """
        rank = len(weights)
        single = _aligned_zeros(rank, rank)
        single[:] = weights
        sources = block_buffer(rank)
        tiles = sources[:, :BLOCK].reshape(rank, -1, self._tile).swapaxes(0, 1)
        tile_products = _aligned_zeros(len(tiles), rank, rank)
        recent = _aligned_zeros(*tile_products.shape)
        for count, block in enumerate(self._blocks, start=1):
            np.matmul(single, block, out=tiles)
            yield sources, slice((count - 1) * BLOCK, min(count * BLOCK, self.n_samples))
            if products is not None:
                np.matmul(tiles, block.swapaxes(1, 2), out=tile_products)
                recent += tile_products
                if count % _BLOCKS_PER_SUM == 0 or count == len(self._blocks):
                    products += recent.sum(axis=0)
                    recent[:] = 0


def _tile_length(rank: int) -> int:
    """The samples in one matrix product: as many as OpenBLAS takes without copying, if any."""
    for length in (256, 128, 64):
        if length * rank**2 <= _SMALL_PRODUCT:
            return length
    return BLOCK


def block_buffer(n_rows: int) -> np.ndarray:
    """Return float32 zeros with room for a block in each row.

    Rows a power of two apart would compete for the same places in the cache, so they are longer.
    """
    return _aligned_zeros(n_rows, BLOCK + _LINE)


def as_single(values: np.ndarray) -> np.ndarray:
    """Return the float64 values that a pass in single precision really uses."""
    return values.astype(np.float32).astype(np.float64)


def _aligned_zeros(*shape: int) -> np.ndarray:
    """Return float32 zeros that begin on a cache line."""
    size = int(np.prod(shape))
    memory = np.zeros(size + _LINE, np.float32)
    start = -(memory.ctypes.data // memory.itemsize) % _LINE
    return memory[start : start + size].reshape(shape)
