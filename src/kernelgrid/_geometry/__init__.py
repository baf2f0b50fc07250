"""Domains and kernels: geometry and radial functions.

Importing a domain here registers it, so that a file can hold it.
"""

from kernelgrid._geometry.ball import Ball
from kernelgrid._geometry.box import Box, Interval
from kernelgrid._geometry.cloud import Cloud
from kernelgrid._geometry.mesh import Mesh
from kernelgrid._geometry.periodic import Periodic
from kernelgrid._geometry.region import Region
from kernelgrid._geometry.sphere import Sphere

__all__ = ["Ball", "Box", "Cloud", "Interval", "Mesh", "Periodic", "Region", "Sphere"]
