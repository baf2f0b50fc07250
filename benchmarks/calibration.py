"""The posteriors of `calibrate` against sampling the simulator itself, and their coverage.

Run with: python benchmarks/calibration.py [distances | aside | coverage]
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t, wasserstein_distance

import kernelgrid as kg

RUNS = 100
SEEDS = 3
DATA_SETS = 100
REFERENCE_SAMPLES = 40_000
LINKS = 40


class Problem(NamedTuple):
    """A vectorised simulator with a uniform prior, and the noise of its measurements."""

    f: Callable
    ranges: list
    sigma: float


def integrated(slopes, state, end, outputs, steps=8):
    """The classical Runge-Kutta method, with so many steps between outputs."""
    h = end / outputs / steps
    states = []
    for _ in range(outputs):
        for _ in range(steps):
            a = slopes(state)
            b = slopes(state + h / 2 * a)
            c = slopes(state + h / 2 * b)
            state = state + h / 6 * (a + 2 * b + 2 * c + slopes(state + h * c))
        states.append(state)
    return np.transpose(states, (2, 0, 1))


def predator_and_prey(x):
    """Both populations of the Lotka-Volterra equations at 20 times, over about two cycles."""
    birth, hunt, death, gain = x.T

    def slopes(y):
        return np.array([y[0] * (birth - hunt * y[1]), y[1] * (gain * y[0] - death)])

    return integrated(slopes, np.outer([10.0, 5.0], np.ones(len(x))), 10.0, 20)


def circuit(x):
    """The gain in dB of an RLC low-pass filter with a load, at 31 frequencies."""
    resistance, inductance, capacitance, load = x.T[:, :, None]
    s = 2j * np.pi * np.geomspace(100, 1e5, 31)
    return -20 * np.log10(np.abs(1 + (resistance + s * inductance) * (s * capacitance + 1 / load)))


def epidemic(x):
    """The infectious share in an SEIR model, at 25 times."""
    contact, onset, recovery, seeded = x.T

    def slopes(y):
        new = contact * y[0] * y[2]
        return np.array([-new, new - onset * y[1], onset * y[1] - recovery * y[2]])

    return integrated(slopes, np.array([1 - seeded, 0 * seeded, seeded]), 50.0, 25)[:, :, 2]


def ringing(x):
    """A damped oscillation at 40 times."""
    height, damping, frequency, phase = x.T[:, :, None]
    t = np.linspace(0, 6, 40)
    return height * np.exp(-damping * t) * np.cos(frequency * t + phase)


def peak(x):
    """A spectral line on a background, at 40 places."""
    height, centre, width, background = x.T[:, :, None]
    return background + height / (1 + ((np.linspace(0, 1, 40) - centre) / width) ** 2)


PROBLEMS = {
    "predator and prey": Problem(
        predator_and_prey, [(0.7, 1.5), (0.2, 0.6), (0.7, 1.5), (0.1, 0.3)], 0.3
    ),
    "circuit": Problem(circuit, [(40, 100), (3e-3, 7e-3), (2e-7, 4e-7), (500, 2000)], 0.2),
}
ASIDE = {
    "epidemic": Problem(epidemic, [(0.4, 1.2), (0.15, 0.5), (0.1, 0.3), (0.001, 0.02)], 0.005),
    "ringing": Problem(ringing, [(0.5, 2), (0.1, 0.8), (2, 5), (-1, 1)], 0.05),
    "peak": Problem(peak, [(0.5, 2), (0.25, 0.75), (0.04, 0.2), (0, 0.5)], 0.04),
}
"""No default was chosen with these."""


def data_set(problem, seed, margin=0.0):
    """A truth from the prior, but for a `margin` at each end, and its noisy measurements."""
    rng = np.random.default_rng([26, seed])
    low, high = np.transpose(problem.ranges)
    truth = low + (high - low) * rng.uniform(margin, 1 - margin, len(low))
    exact = problem.f(truth[None])[0]
    return truth, exact + problem.sigma * rng.standard_normal(exact.shape)


def reference(problem, truth, observed):
    """Weighted samples of the simulator's own posterior, by importance sampling.

    The proposal is a chain of t distributions along the loosest parameter, each around the best fit
    with that parameter held. So it follows a curved ridge.
    """
    low, high = np.transpose(problem.ranges)
    identity = np.eye(len(low))

    def residuals(unit):
        values = problem.f(low + (high - low) * unit)
        return (values - observed).reshape(len(unit), -1) / problem.sigma

    def laplace(start, stiffness, anchor):
        """The best fit with a spring to an anchor, and the covariance there."""

        def misses(unit):
            return np.column_stack([residuals(unit), (unit - anchor) @ stiffness])

        def jacobian(u):
            rows = misses(np.vstack([u, u + 1e-7 * identity]))
            return (rows[1:] - rows[0]).T / 1e-7

        fit = least_squares(lambda u: misses(u[None])[0], start, jacobian, (0, 1), ftol=1e-4)
        return fit.x, np.linalg.inv(fit.jac.T @ fit.jac + 12 * identity)

    best, covariance = laplace((truth - low) / (high - low), 0 * identity[0], 0)
    loosest = covariance.diagonal().argmax()
    reach = 6 * np.sqrt(covariance[loosest, loosest])
    places = np.linspace(max(best[loosest] - reach, 0), min(best[loosest] + reach, 1), LINKS)
    parts = []
    for k, place in enumerate(places):
        best, covariance = laplace(best, identity[loosest] / (places[1] - places[0]), place)
        parts.append(multivariate_t(best, 1.3 * covariance, df=4, seed=k))
    unit = np.vstack([part.rvs(REFERENCE_SAMPLES // LINKS) for part in parts])
    unit = unit[((unit > 0) & (unit < 1)).all(axis=1)]
    proposal = logsumexp([part.logpdf(unit) for part in parts], axis=0)
    return low + (high - low) * unit, softmax(-(residuals(unit) ** 2).sum(axis=1) / 2 - proposal)


def distance(samples, points, weights):
    """The largest Wasserstein distance of a marginal, in the reference's standard deviations."""
    spreads = np.sqrt(weights @ (points - weights @ points) ** 2)
    pairs = zip(samples.T, points.T, strict=True)
    return max([wasserstein_distance(a, b, v_weights=weights) for a, b in pairs] / spreads)


def distances(problems, seeds=SEEDS):
    for name, problem in problems.items():
        for seed in range(seeds):
            truth, observed = data_set(problem, seed, margin=0.15)
            points, weights = reference(problem, truth, observed)
            start = time.process_time()
            fit = kg.calibrate(
                problem.f, problem.ranges, observed, sigma=problem.sigma, max_points=RUNS, seed=seed
            )
            print(
                f"{name:18} seed {seed}: distance {distance(fit.samples, points, weights):.2f}, "
                f"{time.process_time() - start:.0f} s of CPU, "
                f"{1 / (weights @ weights):,.0f} effective reference samples",
                flush=True,
            )


def coverage(problem=PROBLEMS["predator and prey"]):
    """All data sets share one surrogate, whose own error is larger than the noise."""
    model = kg.approximate(problem.f, problem.ranges, max_points=RUNS)
    print(f"The surrogate's worst output has the estimated error {model.error_estimate:.2f}.")
    held = 0
    for seed in range(DATA_SETS):
        truth, observed = data_set(problem, seed)
        low, high = kg.calibrate(model, observed=observed, sigma=problem.sigma).interval(0.9)
        held += (low <= truth) & (truth <= high)
    print(f"Of {DATA_SETS} intervals of 90% for each parameter, {held} hold the truth.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    parts = sys.argv[1:] or ["distances", "aside", "coverage"]
    if "distances" in parts:
        distances(PROBLEMS)
    if "aside" in parts:
        distances(ASIDE)
    if "coverage" in parts:
        coverage()
