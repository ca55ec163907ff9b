"""ICA leaves each component's sign open. These choose signs under which like maps look alike."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

Floats = NDArray[np.float64]

_MOST_ANCHORS = 2000  # maps that are compared with each other; the rest follow their vote
_SHARPNESS = 8  # a map that correlates at 0.7 has a tenth of the say of one at 0.95


def align_polarity(maps: Floats) -> Floats:
    """A sign for each of (component, channel), whatever signs the maps come with.

    No rule on single maps serves: one that makes the largest value positive splits tangential
    sources at random. So signs spread from each map to those most like it, and then each map
    follows the vote of its likes.
    """
    maps, first_guess = _unit(maps), _peak_signs(maps)
    maps = maps * first_guess[:, None]
    anchors = maps[:: math.ceil(len(maps) / _MOST_ANCHORS)]
    similarity = anchors @ anchors.T
    # The tree links each map to those most like it. An edge of zero would be none, hence the 2.
    tree = minimum_spanning_tree(2 - np.abs(similarity))
    order, parents = breadth_first_order(tree, 0, directed=False)
    signs = np.ones(len(anchors))
    for anchor in order[1:]:
        signs[anchor] = signs[parents[anchor]] * _sign(similarity[anchor, parents[anchor]])
    say = similarity * similarity**_SHARPNESS
    # Three rounds of voting, in which no map votes for itself.
    for anchor in np.tile(order, 3):
        signs[anchor] = _sign(say[anchor] @ signs - signs[anchor])
    if len(anchors) == len(maps):
        return first_guess * signs
    votes = []
    for start in range(0, len(maps), _MOST_ANCHORS):
        block = maps[start : start + _MOST_ANCHORS]
        votes.append((block @ anchors.T) ** (_SHARPNESS + 1) @ signs)
    return first_guess * _sign(np.concatenate(votes))


def cluster_polarity(maps: Floats) -> Floats:
    """Signs that turn one cluster's maps to their common pattern, its largest value positive."""
    maps = _unit(maps)
    pattern = np.linalg.svd(maps, full_matrices=False).Vh[:1]
    return _sign(maps @ pattern[0]) * _peak_signs(pattern)


def _unit(maps: Floats) -> Floats:
    return maps / np.linalg.norm(maps, axis=1, keepdims=True)


def _sign(values: Floats) -> Floats:
    return np.where(values < 0, -1.0, 1.0)


def _peak_signs(maps: Floats) -> Floats:
    return _sign(maps.max(axis=1) + maps.min(axis=1))
