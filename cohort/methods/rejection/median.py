"""The median across a few long rows, by a sorting network that vectorises along them."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cohort.methods.compiled import kernel

_LANES = 128  # columns sorted side by side; with 50 rows they fit the first-level cache


def lower_median(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    """The middle value of each column of finite numbers; of two middle values, the lower."""
    medians = np.empty(rows.shape[1], dtype=np.float32)
    _select(np.ascontiguousarray(rows), _network(len(rows)), medians)
    return medians


@lru_cache
def _network(n_rows: int) -> NDArray[np.uint64]:
    """Those exchanges of Batcher's odd-even merge sort on which the middle row depends."""
    pairs = []
    for merged in (2**power for power in range((n_rows - 1).bit_length())):
        for step in (merged >> shift for shift in range(merged.bit_length())):
            pairs += [
                (low, low + step)
                for first in range(step % merged, n_rows - step, 2 * step)
                for low in range(first, min(first + step, n_rows - step))
                if low // (2 * merged) == (low + step) // (2 * merged)
            ]
    needed, kept = {(n_rows - 1) // 2}, []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], dtype=np.uint64).reshape(-1, 2)


@kernel(fastmath=True)
def _select(
    rows: NDArray[np.float32], network: NDArray[np.uint64], medians: NDArray[np.float32]
) -> None:
    n_rows, n_columns = rows.shape
    block = np.zeros((n_rows + 1, _LANES), dtype=np.float32)
    places = np.arange(n_rows + 1).astype(np.uint64)
    for first in range(0, n_columns, _LANES):
        width = min(_LANES, n_columns - first)
        for row in range(n_rows):
            source, place = rows[row, first : first + width], places[row]
            for lane in range(width):
                block[place, lane] = source[lane]
        for pair in range(len(network)):
            low, high, spare = places[network[pair, 0]], places[network[pair, 1]], places[n_rows]
            for lane in range(_LANES):
                one, other = block[low, lane], block[high, lane]
                # In place, this would compile to a masked store, which is slow on AMD processors.
                block[spare, lane] = min(one, other)
                block[high, lane] = max(one, other)
            places[network[pair, 0]], places[n_rows] = spare, low
        middle = places[(n_rows - 1) // 2]
        for lane in range(width):
            medians[first + lane] = block[middle, lane]
