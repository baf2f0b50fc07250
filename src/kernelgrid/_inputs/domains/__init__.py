"""The kinds of domain.

Importing a domain here registers it, so that a file can hold it.
"""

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

__all__ = [
    "Ball",
    "Box",
    "Choice",
    "Cloud",
    "Fidelity",
    "Interval",
    "Mesh",
    "Periodic",
    "Region",
    "Simplex",
    "Sphere",
]
