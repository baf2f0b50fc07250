"""Problems of UQTestFuns, by Damar Wicaksono and Michael Hecht, on which no default was chosen.

They were picked before this comparison was run, for their ridges, valleys, kinks, jumps, many
inputs or physics.
"""

import functools

import numpy as np
import uqtestfuns

TAIL = 0.005
"""An input without bounds is cut where this much probability lies beyond each end."""

# Each has its number of inputs where UQTestFuns leaves that open.
HARDER = {
    "Rosenbrock's valley": ("Rosenbrock", 4),
    "Ackley's ripples": ("Ackley", 2),
    "Franke's cliff": ("Franke2", None),
    "McLain's narrow hill": ("McLainS4", None),
    "Dette's exponential": ("DetteExp", None),
    "Bratley's Chebyshev product": ("BratleyC", 4),
    "Genz's kinks": ("GenzContinuous", 7),
    "Genz's jump": ("GenzDiscontinuous", 5),
    "Genz's product peak": ("GenzProductPeak", 6),
    "Sobol's G*": ("SobolGStar", 5),
    "Morris's interactions": ("MorrisM", 10),
    "Alemazkoor's polynomial": ("Alemazkoor20D", None),
    "Solar cell": ("SolarCell", None),
    "Sulfate forcing": ("Sulfur", None),
    "Flood": ("Flood", None),
    "Shaft of a speed reducer": ("RSSpeedReducerShaft", None),
}


@functools.cache
def harder(name):
    """The function on the unit cube, which is stretched over its inputs' ranges, and its inputs."""
    constructor, dim = HARDER[name]
    function = getattr(uqtestfuns, constructor)(*([dim] if dim else []))
    ends = np.array([ends_of(marginal) for marginal in function.prob_input.marginals])

    def on_cube(x):
        values = function(ends[:, 0] + np.clip(x, 0, 1) * (ends[:, 1] - ends[:, 0]))
        return np.reshape(values, (len(x), -1))[:, 0]

    return on_cube, len(ends)


def ends_of(marginal):
    tail = 0.0 if marginal.distribution == "uniform" else TAIL
    return marginal.icdf(np.array([tail, 1 - tail]))
