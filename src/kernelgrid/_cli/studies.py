"""`kernelgrid init`, `run`, `ask` and `tell`."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from kernelgrid._base.arrays import whole_number
from kernelgrid._base.extras import require
from kernelgrid._cli.config import TEMPLATE, Config
from kernelgrid._cli.main import say
from kernelgrid._cli.output import csv_header, csv_rows, writing
from kernelgrid._cli.reader import Reader
from kernelgrid._model.calls import Caller
from kernelgrid._sampling.driver import Driver
from kernelgrid._sampling.engine import Engine
from kernelgrid._sampling.study import Study
from kernelgrid._sampling.workers import workers_for


def init(options: argparse.Namespace) -> None:
    if Path(options.study).exists():
        raise FileExistsError(f"{options.study} exists already; give another name")
    with writing(options.study) as write:
        write(TEMPLATE.replace("{name}", " ".join(Path(options.study).name.split()), 1))
    say(f"Wrote {options.study}")


def _save(engine: Engine, config: Config, path: str | None) -> None:
    with engine.session(write=False):
        model = engine.surrogate()
    target = path or config.path.with_suffix(".npz")
    model.save(target)
    say(f"Estimated relative error: {model.error_estimate:.1e}. Wrote {target}")


def run(options: argparse.Namespace) -> None:
    config, jobs = Config(options.study), whole_number(options.jobs, "--jobs", 1, 10_000)
    simulator = config.simulator(options.timeout, options.retries)
    caller = Caller(simulator, config.space.dim, vectorized=False, numbered=True)
    with ExitStack() as stack:
        executor = None
        if options.scheduler:
            executor = stack.enter_context(require("distributed", "dask").Client(options.scheduler))
        elif jobs > 1:
            executor = stack.enter_context(ThreadPoolExecutor(jobs))
        stack.callback(simulator.stop)
        engine = config.engine()
        Driver(engine, caller, workers_for(executor, caller)).run(None)
    say(Study._of(engine))
    _save(engine, config, options.out)


def ask(options: argparse.Namespace) -> None:
    config = Config(options.study)
    engine = config.engine()
    # The runs count as handed out only once they are written.
    with engine.session(), writing(options.out) as write:
        ids, points = Study._of(engine).ask(
            options.n, pending=options.pending, failed=options.failed
        )
        rows = [[run, *point] for run, point in zip(ids.tolist(), points.tolist(), strict=True)]
        write(csv_header(["id", *config.inputs]) + csv_rows(rows))
    say(f"Handed out {len(ids):,}. {Study._of(engine)}")


def tell(options: argparse.Namespace) -> None:
    config = Config(options.study)
    reader = Reader(options.table, ["id", *config.outputs], options)
    rows, lines = reader.whole()
    reader.require_finite(rows[:, :1], lines)
    ids, values = rows[:, 0], rows[:, 1:]
    if config.field:
        order, (ids, counts) = np.argsort(ids, kind="stable"), np.unique(ids, return_counts=True)
        for k in np.flatnonzero(counts != config.field.rows)[:1]:
            raise ValueError(
                f"{reader.file} has {counts[k]:,} rows for the id {ids[k]:g}; expected one "
                "for each "
                f"of the field's {config.field.rows:,} sites, in their order"
            )
        values = values[order]
    engine = config.engine()
    Study._of(engine).tell(ids, values.reshape(len(ids), *config.shape))
    say(Study._of(engine))
    if engine.has_surrogate():
        _save(engine, config, None)
