"""`kernelgrid check` compares a model with runs that it has not seen."""

import argparse

from kernelgrid._base.arrays import whole_number
from kernelgrid._cli.commands.describe import is_study_description, open_file, open_model
from kernelgrid._cli.commands.evaluate import compare_with_table
from kernelgrid._cli.commands.run import make_runs
from kernelgrid._cli.config import Config
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import writing
from kernelgrid._simulators.driving import sole_use_of
from kernelgrid._study.checks import check_runs, compare_with_checks
from kernelgrid._study.fitting import can_fit, fit_study
from kernelgrid._study.runs import FAILED, FINISHED, summary
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.validation import Comparison, cross_validation, validation

_USUAL_RUNS = 20
"""So many runs give the RMS of normal errors to about a sixth."""
_MOST_RUNS = 1_000_000
"""It is a safety limit."""


def _make_check_runs(options: argparse.Namespace) -> None:
    """Make those that the study lacks, and try the failed ones again."""
    count = whole_number(_USUAL_RUNS if options.n is None else options.n, "-n", 0, _MOST_RUNS)
    config = Config(options.file)
    study = config.open_study()
    if not can_fit(study.state):
        raise ValueError(f"there is no surrogate to check yet. First: kernelgrid run {config.path}")
    checks = check_runs(study, count)
    if len(checks.state.runs_in(FINISHED)) == checks.state.design.budget:
        return
    runner = config.runner(options.timeout, options.retries)
    with sole_use_of(config.runs_folder):
        with study.session(write=False) as state:
            runner.resume(state.runs.having(FINISHED).tolist())
        make_runs(checks, runner.for_check_runs(), options)


def _kept_comparison(study: SharedStudy, model: Model) -> Comparison | None:
    """That with the study's check runs, if it has any. Failed ones are pointed out."""
    checks = check_runs(study)
    runs = checks.state.runs
    if len(failed := runs.having(FAILED)):
        say(
            f"{len(failed):,} of {runs.size:,} check runs failed, and the figures say nothing of "
            f"the values that they lack. The first: {summary(runs.errors[int(failed[0])])}"
        )
    return compare_with_checks(model, checks)


def check(options: argparse.Namespace) -> None:
    """Print the errors on a table's rows, or on check runs, or else by cross-validation."""
    if is_study_description(options.file) and not options.table:
        _make_check_runs(options)
    elif options.n is not None:
        raise ValueError(
            f"-n makes new runs, so it needs a study's TOML file and no table; got {options.file}"
            + (f" and {options.table}" if options.table else "")
        )
    comparison: Comparison | None = None
    if not options.table and isinstance(study := open_file(options.file), SharedStudy):
        model = fit_study(study)
        comparison = _kept_comparison(study, model)
    else:
        model = open_model(options.file)
    if options.table:
        comparison = compare_with_table(model, options)
    if comparison is None and model.approximant.interpolates:
        raise ValueError(
            f"{options.file} interpolates its runs, so they cannot check it. Give a table of other "
            "runs, or make some with: kernelgrid check STUDY.toml -n 20"
        )
    with writing(None) as write:
        write(f"{validation(model, comparison or cross_validation(model))}\n")
