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

MESH = skfem.MeshTri.init_circle(5)
BASIS = skfem.Basis(MESH, skfem.ElementTriP1())
RIM = skfem.BilinearForm(lambda u, v, _: u * v).assemble(BASIS.boundary())


def solve(parameters):
    """The temperature at each vertex of the mesh."""
    offset, width, contrast, biot = parameters

    @skfem.BilinearForm
    def conduction(u, v, w):
        return contrast ** (w.x[1] / 2) * dot(grad(u), grad(v))

    @skfem.LinearForm
    def heater(v, w):
        return np.exp(-((w.x[0] - offset) ** 2 + w.x[1] ** 2) / width**2) / width**2 * v

    return skfem.solve(conduction.assemble(BASIS) + biot * RIM, heater.assemble(BASIS))
