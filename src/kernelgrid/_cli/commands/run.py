"""`kernelgrid run` drives a study's simulator."""

import argparse
from contextlib import ExitStack

from kernelgrid._base.arrays import whole_number
from kernelgrid._base.extras import require
from kernelgrid._cli.commands.studies import save
from kernelgrid._cli.config import Config
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import writing
from kernelgrid._inputs.drawing import Drawing
from kernelgrid._simulators.driving import MOST_THREADS, drive, sole_use_of
from kernelgrid._simulators.runner import Runner
from kernelgrid._study.shared import SharedStudy


def make_runs(study: SharedStudy, runner: Runner, options: argparse.Namespace) -> None:
    """Make a study's open runs, here or on a cluster, as the options say."""
    jobs = whole_number(options.jobs, "--jobs", 1, MOST_THREADS)
    with ExitStack() as stack:
        cluster = None
        if options.scheduler:
            cluster = stack.enter_context(require("distributed", "dask").Client(options.scheduler))
        drive(study, runner, cluster, jobs if jobs > 1 else None, None, show_first=say)


def run(options: argparse.Namespace) -> None:
    """Run the simulator until the study is done, and save the model."""
    config = Config(options.study)
    runner = config.runner(options.timeout, options.retries)
    if options.trial:
        with writing(None) as write:
            for line in runner.trial(Drawing(config.space)(0, 1)[0].tolist()):
                write(f"{line}\n")
        return
    with sole_use_of(config.runs_folder):
        study = config.open_study()
        make_runs(study, runner, options)
    with study.session(write=False) as state:
        say(state)
    save(study, config, options.out)
