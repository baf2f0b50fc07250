"""What a fine run says of a coarser level that has no run at its point.

Such a run observes the coarser process too, with the error of all other processes as its noise. So
fine runs mend a coarse model where that has few runs, or where its solver fails.
"""

from dataclasses import replace

import numpy as np

from kernelgrid._base.arrays import Floats
from kernelgrid._regression.solving import ValidatedProcess


def with_observations(
    fit: ValidatedProcess, points: Floats, misses: Floats, variances: Floats, references: Floats
) -> ValidatedProcess:
    """A fit that has also seen values which miss its mean by so much, with these variances.

    Its left-out errors stay those of its own runs.
    """
    from scipy.linalg import cho_solve

    old = fit.process
    if old.precision is not None:  # It stands for thousands of runs, to which a few add little.
        return fit
    noise = (variances / old.amplitudes.clip(1e-300)).mean(axis=1)
    seen = old.lower @ (old.lower.T @ old.coefficients)
    values = np.vstack([seen, old.values(points) + misses])
    unsolved = replace(
        old, centres=np.vstack([old.centres, points]), noise=np.append(old.noise, noise)
    )
    process = replace(unsolved, coefficients=cho_solve((unsolved.lower, True), values))
    return fit._replace(process=process, reference_variances=process.error_variances(references))
