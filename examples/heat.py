"""A simulator: steady heat conduction in a round plate, by finite elements.

A heater of a given width sits on the x axis. The conductivity changes by a factor from the bottom
of the plate to the top, and the rim loses heat at a rate set by the Biot number:

    -div(k grad u) = heater in the disk,    k du/dn + biot * u = 0 on its rim.
"""

import numpy as np
import skfem
from skfem.helpers import dot, grad

import kernelgrid as kg

PARAMETERS = {
    "offset": kg.Interval(-0.4, 0.4),
    "width": kg.Interval(0.25, 0.5),
    "contrast": kg.Interval(0.2, 5, log=True),
    "biot": kg.Interval(0.5, 10, log=True),
}

MESHES = {2**halvings: skfem.MeshTri.init_circle(halvings) for halvings in (3, 4, 5)}
"""By the number of cells along the radius."""
FINEST = max(MESHES)
MESH = MESHES[FINEST]
BASES = {cells: skfem.Basis(mesh, skfem.ElementTriP1()) for cells, mesh in MESHES.items()}
RIMS = {
    cells: skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis.boundary())
    for cells, basis in BASES.items()
}


def solve(parameters, cells=FINEST):
    """The temperature at each vertex of a mesh."""
    offset, width, contrast, biot = parameters

    @skfem.BilinearForm
    def conduction(u, v, w):
        return contrast ** (w.x[1] / 2) * dot(grad(u), grad(v))

    @skfem.LinearForm
    def heater(v, w):
        return np.exp(-((w.x[0] - offset) ** 2 + w.x[1] ** 2) / width**2) / width**2 * v

    basis = BASES[cells]
    return skfem.solve(conduction.assemble(basis) + biot * RIMS[cells], heater.assemble(basis))
