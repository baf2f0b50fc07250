"""Dividing polygons, which may be concave, into triangles."""

import numpy as np

from kernelgrid._base.arrays import Bools, Floats

_NO_AREA = 1e-12
"""A triangle with less area, relative to the square of its polygon's extent, is flat."""


def split_polygons(corners: Floats) -> Floats:
    """Triangles that fill polygons of shape (polygons, corners, dim), by cutting off ears."""
    plane = _in_their_planes(corners)
    rows = np.arange(len(corners))[:, None]
    rings = np.tile(np.arange(corners.shape[1]), (len(corners), 1))
    triangles = []
    while rings.shape[1] >= 3:
        pending = rows[:, 0]
        for _ in range(rings.shape[1]):
            pending = pending[~_starts_with_ear(plane[pending[:, None], rings[pending]])]
            if not len(pending):
                break
            rings[pending] = np.roll(rings[pending], -1, axis=1)
        else:
            raise ValueError(
                f"polygons whose sides cross are not supported, got one in row {pending[0]} of "
                f"those with {corners.shape[1]} corners. List its corners in order around it."
            )
        triangles.append(corners[rows, rings[:, :3]])
        rings = np.column_stack([rings[:, 2:], rings[:, 0]])
    return np.concatenate(triangles)


def _in_their_planes(corners: Floats) -> Floats:
    """Each polygon in the plane that fits it best, of unit extent and anticlockwise."""
    centred = corners - corners.mean(axis=1, keepdims=True)
    plane = centred @ np.linalg.svd(centred, full_matrices=False)[2][:, :2].transpose(0, 2, 1)
    plane /= np.abs(plane).max(axis=(1, 2), keepdims=True).clip(np.finfo(float).tiny)
    plane[_cross(plane, np.roll(plane, -1, axis=1)).sum(axis=1) < 0, :, 1] *= -1
    return np.asarray(plane)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _starts_with_ear(rings: Floats) -> Bools:
    """Whether the first three corners of each ring form a triangle that can be cut off."""
    ear, others = rings[:, :3, None], rings[:, None, 3:]
    area = _cross(rings[:, 1] - rings[:, 0], rings[:, 2] - rings[:, 1])
    covered = (_cross(np.roll(ear, -1, axis=1) - ear, others - ear) >= -_NO_AREA).all(axis=1)
    # A ring that is slit to reach a hole passes through some corners twice.
    repeated = (np.abs(others - ear).max(axis=3) <= _NO_AREA).any(axis=1)
    blocked = (covered & ~repeated).any(axis=1)
    return np.asarray((np.abs(area) <= _NO_AREA) | ((area > 0) & ~blocked))
