"""Closed triangle meshes that every ray from a centre inside them crosses."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_RAYS_AT_ONCE = 128


class Hits(NamedTuple):
    """Where rays cross a surface."""

    points: Floats
    triangles: Integers
    weights: Floats
    """Barycentric weights of the triangle's corners, shape (ray, 3)."""


class Surface:
    """A closed mesh, seen from a point inside it."""

    def __init__(self, vertices: Floats, triangles: Integers, centre: Floats) -> None:
        self.vertices, self.triangles, self.centre = vertices, triangles, centre
        # Column k of a triangle's inverse gives a direction's share of corner k.
        self._shares = np.linalg.inv(vertices[triangles] - centre).transpose(2, 1, 0).copy()

    def cast(self, points: Floats) -> Hits:
        """Follow the ray from the centre through each point to its first crossing."""
        rays = points - self.centre
        rays[~rays.any(axis=1)] = (0.0, 0.0, 1e-9)
        triangles, weights = np.empty(len(rays), np.int64), np.empty((len(rays), 3))
        for start in range(0, len(rays), _RAYS_AT_ONCE):
            block = slice(start, start + _RAYS_AT_ONCE)
            shares = rays[block] @ self._shares
            # (corner, ray, triangle). A ray crosses a triangle if no corner's share is negative,
            # and does so at the ray's length over the sum of the shares.
            nearness = shares.sum(axis=0)
            crossed = shares.min(axis=0) >= -1e-9 * np.abs(nearness)
            triangles[block] = np.where(crossed, nearness, -np.inf).argmax(axis=1)
            weights[block] = shares[:, np.arange(len(nearness)), triangles[block]].T
        weights /= weights.sum(axis=1, keepdims=True)
        corners = self.vertices[self.triangles[triangles]]
        return Hits(np.einsum("rc,rcx->rx", weights, corners), triangles, weights)

    def height(self, points: Floats) -> Floats:
        """Distance beyond the surface along the ray; negative inside."""
        reach = np.linalg.norm(self.cast(points).points - self.centre, axis=1)
        return np.linalg.norm(points - self.centre, axis=1) - reach

    def normals(self) -> Floats:
        """Outward unit normal of each triangle."""
        return unit(self._shares.sum(axis=0).T)

    def shrunk(self, distance: float) -> "Surface":
        """The surface moved inward along its vertex normals."""
        normals = np.zeros_like(self.vertices)
        np.add.at(normals, self.triangles, self.normals()[:, None])
        return Surface(self.vertices - distance * unit(normals), self.triangles, self.centre)


def unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def icosphere(subdivisions: int) -> tuple[Floats, Integers]:
    """Unit vertices and outward-wound triangles of a subdivided icosahedron."""
    golden = (1 + 5**0.5) / 2
    signs = product((-1, 1), (-1, 1), range(3))
    vertices = unit(np.array([np.roll([0, a, b * golden], shift) for a, b, shift in signs]))
    for _ in range(subdivisions):
        edges = ConvexHull(vertices).simplices[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
        edges = np.unique(np.sort(edges, axis=1), axis=0)
        vertices = np.vstack([vertices, unit(vertices[edges].sum(axis=1))])
    triangles = ConvexHull(vertices).simplices.astype(np.int64)
    inward = np.linalg.det(vertices[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return vertices, triangles
