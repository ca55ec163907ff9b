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
    # Each round merges sorted runs of `merged` rows in twos, by exchanges at halving distances.
    for power in range((n_rows - 1).bit_length()):
        merged = 2**power
        for shift in range(merged.bit_length()):
            pairs += _exchanges(n_rows, merged, merged >> shift)
    # Going backwards, an exchange matters if it touches a row that a later one needs.
    needed, kept = {(n_rows - 1) // 2}, []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], dtype=np.uint64).reshape(-1, 2)


def _exchanges(n_rows: int, merged: int, step: int) -> list[tuple[int, int]]:
    pairs = []
    for first in range(step % merged, n_rows - step, 2 * step):
        for low in range(first, min(first + step, n_rows - step)):
            in_one_merge = low // (2 * merged) == (low + step) // (2 * merged)
            if in_one_merge:
                pairs.append((low, low + step))
    return pairs


@kernel(fastmath=True)
def _select(
    rows: NDArray[np.float32], network: NDArray[np.uint64], medians: NDArray[np.float32]
) -> None:
    n_rows, n_columns = rows.shape
    # The block has a spare row. `places` says where in it each row is, and last the spare one.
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
