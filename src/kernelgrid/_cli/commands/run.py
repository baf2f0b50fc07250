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


def run(options: argparse.Namespace) -> None:
    """Run the simulator until the study is done, and save the model."""
    config = Config(options.study)
    jobs = whole_number(options.jobs, "--jobs", 1, MOST_THREADS)
    runner = config.runner(options.timeout, options.retries)
    if options.trial:
        with writing(None) as write:
            for line in runner.trial(Drawing(config.space)(0, 1)[0].tolist()):
                write(f"{line}\n")
        return
    with ExitStack() as stack:
        stack.enter_context(sole_use_of(config.runs_folder))
        study = config.open_study()
        cluster = None
        if options.scheduler:
            cluster = stack.enter_context(require("distributed", "dask").Client(options.scheduler))
        drive(study, runner, cluster, jobs if jobs > 1 else None, None, show_first=say)
    with study.session(write=False) as state:
        say(state)
    save(study, config, options.out)
