"""Meshes and domains for tests."""

import numpy as np
from cases import in_ball, uniform

import kernelgrid as kg


def lattice(x, y, z=None):
    """The vertices and the quadrilaterals or hexahedra of a product of axes."""
    axes = [x, y] if z is None else [x, y, z]
    vertices = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    n = np.arange(len(vertices)).reshape([len(a) for a in axes])
    ring = [n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]]
    corners = ring if z is None else [r[..., :-1] for r in ring] + [r[..., 1:] for r in ring]
    return vertices, np.stack([c.ravel() for c in corners], 1)


def l_shape(n=12):
    """The unit square less its upper right quarter: mixed cells, and unused vertices."""
    vertices, quads = lattice(*[np.linspace(0, 1, n + 1)] * 2)
    quads = quads[(vertices[quads].mean(axis=1) < 0.5).any(axis=1)]
    return vertices, [quads[::2], quads[1::2, :3], quads[1::2][:, [0, 2, 3]]]


def in_ring(x):
    return (np.hypot(*x.T) >= 0.4) & (np.hypot(*x.T) <= 1)


def on_sphere(count):
    x = in_ball(count, 3)
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def mixtures(count, parts, seed=0):
    return np.random.default_rng(seed).dirichlet(np.ones(parts), count)


def domains():
    """Every kind of domain, each with points inside and one outside."""
    square, disk = uniform(200, 2), in_ball(200, 2)
    return {
        "interval": (kg.Interval(-1, 2), uniform(100, 1), [3]),
        "log": (kg.Interval(0.1, 2, log=True), 0.2 + uniform(100, 1), [3]),
        "periodic": (kg.Periodic(0, 2), 7 * uniform(100, 1), None),
        "box": (kg.Box([0, 0], [1, 2]), square[:100], [2, 0]),
        "ball": (kg.Ball([0, 0], 1.1), disk[:100], [1, 1]),
        "sphere": (kg.Sphere([0, 0, 1], 0.5), on_sphere(100) / 2 + [0, 0, 1], [0, 0, 1.2]),
        "simplex": (kg.Simplex(3), mixtures(100, 3), [0.9, 0.4, -0.1]),
        "region": (kg.Region(in_ring, [-1, -1], [1, 1]), disk[in_ring(disk)][:100], [0.1, 0]),
        "mesh": (kg.Mesh(*l_shape()), square[(square < 0.5).any(axis=1)][:100], [0.7, 0.8]),
        "cloud": (kg.Cloud(1.2 * uniform(300, 2, 1) - 0.1), square[:100], [2, 0]),
    }


DOMAINS = domains()


def wavy(x):
    """Smooth, with period 2 in its first coordinate."""
    return np.sin(np.pi * x[:, 0]) * np.exp(x[:, -1]) + np.cos(x[:, 1:].sum(axis=1))
