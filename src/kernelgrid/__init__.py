"""Fast, accurate surrogates of expensive functions, by kernel multilevel sparse grids.

Start with `interpolate`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kernelgrid._direction.direction import Direction
    from kernelgrid._geometry.ball import Ball
    from kernelgrid._geometry.box import Box, Interval
    from kernelgrid._geometry.cloud import Cloud
    from kernelgrid._geometry.kernels import Matern, Wendland
    from kernelgrid._geometry.mesh import Mesh
    from kernelgrid._geometry.periodic import Periodic
    from kernelgrid._geometry.region import Region
    from kernelgrid._geometry.sphere import Sphere
    from kernelgrid._model.sparsegrid import SparseGrid
    from kernelgrid._model.surrogate import Surrogate, load
    from kernelgrid._sampling.interpolate import interpolate
    from kernelgrid._sampling.study import Study
    from kernelgrid._tables.from_table import from_table

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Box",
    "Cloud",
    "Direction",
    "Interval",
    "Matern",
    "Mesh",
    "Periodic",
    "Region",
    "SparseGrid",
    "Sphere",
    "Study",
    "Surrogate",
    "Wendland",
    "from_table",
    "interpolate",
    "load",
]

# Names are imported on first use, so that importing the package does not wait for Numba.
_HOMES = {
    "Ball": "_geometry.ball",
    "Box": "_geometry.box",
    "Cloud": "_geometry.cloud",
    "Direction": "_direction.direction",
    "Interval": "_geometry.box",
    "Matern": "_geometry.kernels",
    "Mesh": "_geometry.mesh",
    "Periodic": "_geometry.periodic",
    "Region": "_geometry.region",
    "SparseGrid": "_model.sparsegrid",
    "Sphere": "_geometry.sphere",
    "Study": "_sampling.study",
    "Surrogate": "_model.surrogate",
    "Wendland": "_geometry.kernels",
    "from_table": "_tables.from_table",
    "interpolate": "_sampling.interpolate",
    "load": "_model.surrogate",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("plot", "theory"):
            return importlib.import_module(f"kernelgrid.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'kernelgrid' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"kernelgrid.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
