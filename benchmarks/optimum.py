"""The regret of `minimize` and of its peers, as the geometric mean over some seeds.

    python benchmarks/optimum.py [tuning | aside] [kernelgrid | optuna | botorch] [SEEDS]

The peers need `pip install optuna botorch`. Their answer is their best feasible run. With noise,
BoTorch's is the run with the best posterior mean, and Optuna's the one that looked best.
"""

import sys
import time
import warnings

import numpy as np
from common import Table
from optimum_problems import KEPT_ASIDE, TUNING, Log


def by_kernelgrid(problem, seed):
    import kernelgrid as kg

    def direction(entry):
        if isinstance(entry, Log):
            return kg.Interval(*entry, log=True)
        return kg.Choice(entry) if isinstance(entry, list) else entry

    rng = np.random.default_rng(seed)
    return kg.minimize(
        lambda x: problem.noisy(x, rng),
        [direction(entry) for entry in problem.ranges],
        max_points=problem.runs,
        constraints=dict.fromkeys(range(1, 1 + problem.limits), (None, 0)),
        seed=seed,
        progress=False,
    ).x


def best_run(points, values):
    violations = values[:, 1:].clip(min=0).sum(axis=1)
    return points[np.lexsort([values[:, 0], violations, np.isnan(values[:, 0])])[0]]


def by_optuna(problem, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng = np.random.default_rng(seed)
    points, values = [], []

    def suggest(trial, name, entry):
        if not isinstance(entry, list):
            return trial.suggest_float(name, *entry, log=isinstance(entry, Log))
        if isinstance(entry[0], str):
            return entry.index(trial.suggest_categorical(name, entry))
        return entry[trial.suggest_int(name, 0, len(entry) - 1)]

    def objective(trial):
        points.append([suggest(trial, str(j), entry) for j, entry in enumerate(problem.ranges)])
        values.append(problem.noisy(np.array(points[-1:], float), rng)[0])
        return values[-1][0]

    sampler = optuna.samplers.GPSampler(
        seed=seed,
        deterministic_objective=not problem.noise,
        constraints_func=(lambda trial: values[trial.number][1:]) if problem.limits else None,
    )
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=problem.runs)
    return best_run(np.array(points, float), np.array(values))


def by_botorch(problem, seed):
    """Choices are rounded from a range, and a failed run counts as the worst value so far."""
    import torch
    from botorch.acquisition import qLogExpectedImprovement
    from botorch.acquisition.objective import GenericMCObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def placed(share, entry):
        if isinstance(entry, list):
            index = min(int(share * len(entry)), len(entry) - 1)
            return index if isinstance(entry[0], str) else entry[index]
        low, high = entry
        return low * (high / low) ** share if isinstance(entry, Log) else low + (high - low) * share

    def points_of(shares):
        return np.array([list(map(placed, row, problem.ranges)) for row in shares.tolist()], float)

    def fitted():
        targets = torch.tensor(np.where(np.isnan(values), np.nanmax(values, axis=0), values))
        model = SingleTaskGP(shares, targets)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model, model.posterior(shares).mean.detach() if problem.noise else targets

    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    dim = len(problem.ranges)
    shares = torch.quasirandom.SobolEngine(dim, True, seed).draw(2 * dim + 4, dtype=torch.double)
    values = problem.noisy(points_of(shares), rng)
    limits = [lambda y, k=k: y[..., k] for k in range(1, 1 + problem.limits)]
    while len(shares) < problem.runs:
        model, targets = fitted()
        costs = torch.where((targets[:, 1:] <= 0).all(dim=1), targets[:, 0], targets[:, 0].max())
        gain = GenericMCObjective(lambda y, X=None: -y[..., 0])  # noqa: N803 (BoTorch's name)
        rule = qLogExpectedImprovement(
            model, -costs.min(), objective=gain, constraints=limits or None
        )
        box = torch.tensor([[0.0] * dim, [1.0] * dim], dtype=torch.double)
        share = optimize_acqf(rule, box, q=1, num_restarts=5, raw_samples=256)[0]
        shares = torch.vstack([shares, share])
        values = np.vstack([values, problem.noisy(points_of(share), rng)])
    return best_run(points_of(shares), fitted()[1].numpy() if problem.noise else values)


OPTIMIZERS = {"kernelgrid": by_kernelgrid, "optuna": by_optuna, "botorch": by_botorch}


def main(group="tuning", optimizer="kernelgrid", seeds="10"):
    warnings.simplefilter("ignore")
    columns = "Problem", "Runs", "Regret", "Worst seed", "CPU seconds a run"
    table = Table(f"{optimizer}, {seeds} seeds", *columns)
    for name, problem in {"tuning": TUNING, "aside": KEPT_ASIDE}[group].items():
        start = time.process_time()
        regrets = [problem.regret(OPTIMIZERS[optimizer](problem, s)) for s in range(int(seeds))]
        pace = (time.process_time() - start) / (len(regrets) * problem.runs)
        mean = np.exp(np.log(regrets).mean())
        table.row(name, problem.runs, f"{mean:.1e}", f"{max(regrets):.1e}", f"{pace:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
