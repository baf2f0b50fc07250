"""Fast, accurate surrogates of expensive functions, by kernel multilevel sparse grids.

Start with `approximate` for a simulator, and with `from_samples` or `from_table` for data.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kernelgrid._api.approximate import approximate
    from kernelgrid._api.calibrate import calibrate
    from kernelgrid._api.direction import Direction
    from kernelgrid._api.from_samples import from_samples
    from kernelgrid._api.from_table import from_table
    from kernelgrid._api.interpolate import interpolate
    from kernelgrid._api.minimize import maximize, minimize
    from kernelgrid._api.models import SparseGrid, Surrogate, load
    from kernelgrid._api.probability import probability
    from kernelgrid._api.read_table import read_table
    from kernelgrid._api.results.optimum import Optimum
    from kernelgrid._api.results.posterior import Posterior
    from kernelgrid._api.results.probability import Probability
    from kernelgrid._api.simulator import Simulator
    from kernelgrid._api.study import Study
    from kernelgrid._inputs.domains.ball import Ball
    from kernelgrid._inputs.domains.box import Box, Interval
    from kernelgrid._inputs.domains.choice import Choice
    from kernelgrid._inputs.domains.cloud import Cloud
    from kernelgrid._inputs.domains.fidelity import Fidelity
    from kernelgrid._inputs.domains.mesh import Mesh
    from kernelgrid._inputs.domains.periodic import Periodic
    from kernelgrid._inputs.domains.region import Region
    from kernelgrid._inputs.domains.simplex import Simplex
    from kernelgrid._inputs.domains.sphere import Sphere
    from kernelgrid._kernels.families import Matern, Wendland

__version__ = "0.5.0"

__all__ = [
    "Ball",
    "Box",
    "Choice",
    "Cloud",
    "Direction",
    "Fidelity",
    "Interval",
    "Matern",
    "Mesh",
    "Optimum",
    "Periodic",
    "Posterior",
    "Probability",
    "Region",
    "Simplex",
    "Simulator",
    "SparseGrid",
    "Sphere",
    "Study",
    "Surrogate",
    "Wendland",
    "approximate",
    "calibrate",
    "from_samples",
    "from_table",
    "interpolate",
    "load",
    "maximize",
    "minimize",
    "probability",
    "read_table",
]

# Names are imported on first use, so that importing the package does not wait for Numba.
_HOMES = {
    "Ball": "_inputs.domains.ball",
    "Box": "_inputs.domains.box",
    "Choice": "_inputs.domains.choice",
    "Cloud": "_inputs.domains.cloud",
    "Direction": "_api.direction",
    "Fidelity": "_inputs.domains.fidelity",
    "Interval": "_inputs.domains.box",
    "Matern": "_kernels.families",
    "Mesh": "_inputs.domains.mesh",
    "Optimum": "_api.results.optimum",
    "Periodic": "_inputs.domains.periodic",
    "Probability": "_api.results.probability",
    "Posterior": "_api.results.posterior",
    "Region": "_inputs.domains.region",
    "Simulator": "_api.simulator",
    "SparseGrid": "_api.models",
    "Simplex": "_inputs.domains.simplex",
    "Sphere": "_inputs.domains.sphere",
    "Study": "_api.study",
    "Surrogate": "_api.models",
    "Wendland": "_kernels.families",
    "approximate": "_api.approximate",
    "calibrate": "_api.calibrate",
    "from_samples": "_api.from_samples",
    "from_table": "_api.from_table",
    "interpolate": "_api.interpolate",
    "load": "_api.models",
    "maximize": "_api.minimize",
    "minimize": "_api.minimize",
    "probability": "_api.probability",
    "read_table": "_api.read_table",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("jax", "plot", "sklearn", "theory", "torch"):
            return importlib.import_module(f"kernelgrid.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'kernelgrid' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"kernelgrid.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
