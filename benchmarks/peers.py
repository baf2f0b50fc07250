"""The tools that a regression is measured against, and the data for all."""

import warnings

import numpy as np
from scipy.stats import qmc
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection import GridSearchCV

NOISE = 0.01
"""That of the noisy cases, over the function's standard deviation."""


def gaussian_process(x, y):
    """One length for each input and a noise term; squared exponential or Matérn 5/2."""
    lengths, fits = (np.ones(x.shape[1]), (1e-2, 1e3)), []
    for shape in (kernels.RBF(*lengths), kernels.Matern(*lengths, nu=2.5)):
        kernel = kernels.ConstantKernel(1, (1e-3, 1e6)) * shape
        process = GaussianProcessRegressor(
            kernel + kernels.WhiteKernel(1e-4, (1e-12, 1)), normalize_y=True
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fits.append(process.fit(x, y))
    return max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)


def kriging(x, y, noisy):
    """The predictions of SMT's `KRG` with its defaults. It is told whether there is noise."""
    from smt.surrogate_models import KRG

    model = KRG(eval_noise=noisy, print_global=False)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values


def boosted_trees(x, y):
    """400 gradient-boosted trees, whose depth is chosen by three-fold cross-validation."""
    trees = GradientBoostingRegressor(
        n_estimators=400, learning_rate=0.05, subsample=0.7, random_state=0
    )
    return GridSearchCV(trees, {"max_depth": [2, 4, 6]}, cv=3).fit(x, y)


def test_set(f, dim):
    x = np.random.default_rng(0).random((1000, dim))
    return x, f(x)


def with_noise(f, dim, noisy):
    """The function as a simulator gives it."""
    rng, size = np.random.default_rng(1), noisy * NOISE * test_set(f, dim)[1].std()
    return lambda x: f(x) + size * rng.normal(size=len(x))


def sobol_runs(f, dim, count, noisy):
    x = qmc.Sobol(dim, rng=0).random_base2(int(np.ceil(np.log2(count))))[:count]
    return x, with_noise(f, dim, noisy)(x)


def relative_error(predicted, true):
    return np.sqrt(np.mean((predicted - true) ** 2)) / true.std()
