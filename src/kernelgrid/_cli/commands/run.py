"""`kernelgrid run` drives a study's simulator."""

import argparse
from contextlib import ExitStack

import numpy as np

from kernelgrid._api.methods import read_study
from kernelgrid._base.arrays import whole_number
from kernelgrid._base.extras import require
from kernelgrid._cli.commands.studies import save
from kernelgrid._cli.config import Config
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import writing
from kernelgrid._simulators.driving import MOST_THREADS, drive, first_sites, sole_use_of
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.runner import Runner, TriedStudy
from kernelgrid._simulators.sites import describe_sites
from kernelgrid._study import handover
from kernelgrid._study.runs import FINISHED
from kernelgrid._study.shared import SharedStudy


def make_runs(study: SharedStudy, runner: Runner, options: argparse.Namespace) -> None:
    """Make a study's open runs, here or on a cluster, as the options say."""
    jobs = whole_number(options.jobs, "--jobs", 1, MOST_THREADS)
    with ExitStack() as stack:
        cluster = None
        if options.scheduler:
            cluster = stack.enter_context(require("distributed", "dask").Client(options.scheduler))
        drive(study, runner, cluster, jobs if jobs > 1 else None, None, show=say)


def _try(config: Config, runner: Runner) -> None:
    """Show a study's first run, and refuse what the study would. Nothing is stored."""
    plan = config.plan()
    runner.keep_gaps(plan.state.design.takes_gaps)
    has_runs = config.study_file.is_file() and bool(
        len(read_study(config.study_file).state.runs.having(FINISHED))
    )
    ids, points = handover.hand_out(plan, 1)
    with writing(None) as write:
        tried = TriedStudy(config.lacks_sites, has_runs)
        values = runner.trial(points[0].tolist(), lambda line: write(f"{line}\n"), tried)
    if config.lacks_sites:  # The plan has two sites, so it is told the most doubtful values.
        doubts = np.where(np.isfinite(values), values.real, -np.inf)
        rows = np.stack([doubts.argmin(axis=1), doubts.argmax(axis=1)], axis=1)
        values = np.take_along_axis(values, rows, axis=1)
    handover.tell(plan, ids, values)
    if errors := plan.state.runs.errors:
        raise RunError(f"the run would count as failed: {errors[int(ids[0])]}")


def run(options: argparse.Namespace) -> None:
    """Run the simulator until the study is done, and save the model."""
    config = Config(options.study)
    runner = config.runner(options.timeout, options.retries)
    whole_number(options.jobs, "--jobs", 1, MOST_THREADS)
    if options.trial:
        _try(config, runner)
        return
    with sole_use_of(config.runs_folder):
        if config.lacks_sites:
            sites = first_sites(config.plan(), runner)
            say(describe_sites(config.axis[0], sites))
            config = Config(options.study, sites)
            runner = config.runner(options.timeout, options.retries)
        study = config.open_study()
        make_runs(study, runner, options)
    with study.session(write=False) as state:
        say(state)
    save(study, config, options.out)
