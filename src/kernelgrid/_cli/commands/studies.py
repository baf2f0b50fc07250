"""`kernelgrid init`, `ask`, `tell`, `runs` and `carry`."""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

from kernelgrid._api.known import add_known
from kernelgrid._api.methods import read_study
from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._cli.config import TEMPLATE, Config
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import csv_header, csv_rows, writing
from kernelgrid._cli.tables import open_reader
from kernelgrid._inputs.notation import ListedNumbers, Names, Notation
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._readers.reader import Reader, Wanted
from kernelgrid._study import adding, handover
from kernelgrid._study.checks import check_runs
from kernelgrid._study.fitting import can_fit, fit_study
from kernelgrid._study.provenance import stored_columns
from kernelgrid._study.runs import FINISHED
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.quality import describe_error
from kernelgrid._surrogate.storage import write_model

_WRITTEN_RUNS = 256
"""Runs that are written at a time. It is a limit on memory."""
_ROUNDED = 0.01
"""How far a spreadsheet may have rounded an input, as a share of its range.
It is a safety limit."""


def init(options: argparse.Namespace) -> None:
    """Write a TOML file for the user to edit."""
    if Path(options.study).exists():
        raise FileExistsError(f"{options.study} exists already; give another name")
    with writing(options.study) as write:
        write(TEMPLATE.replace("{name}", " ".join(Path(options.study).name.split()), 1))
    say(f"Wrote {options.study}")


def save(study: SharedStudy, config: Config, path: str | None) -> None:
    model = fit_study(study)
    target = path or config.path.with_suffix(".npz")
    write_model(target, model)
    say(f"Estimated relative error: {describe_error(model)}. Wrote {target}")


def ask(options: argparse.Namespace) -> None:
    """Hand out the next runs as CSV."""
    config = Config(options.study)
    study = config.open_study()
    # The runs count as handed out only once they are written.
    with study.session(), writing(options.out) as write:
        ids, points = handover.ask(study, options.n, pending=options.pending, failed=options.failed)
        rows = csv_rows(np.column_stack([ids, points]), [ListedNumbers(), *config.space.notations])
        write(csv_header(["id", *config.inputs]) + rows)
    say(f"Handed out {len(ids):,}. {study.state}")


def _require_asked_points(
    study: SharedStudy, config: Config, reader: Reader, told: Floats, rows: Floats, lines: Ints
) -> None:
    """Inputs that a table repeats must be those of the ids that are `told`, but for rounding."""
    known = np.flatnonzero(np.isin(told, np.arange(study.state.runs.size)))
    ids, places = np.unique(told[known].astype(np.int64), return_inverse=True)
    points = study.state.runs.points(ids)
    lower, upper = config.space.bounds()
    for j, name in enumerate(reader.present, rows.shape[1] - len(reader.present)):
        if name == "id":
            continue
        c = config.inputs.index(name)
        notation = config.space.notations[c]
        slack = 0.0 if isinstance(notation, Names) else _ROUNDED * (upper[c] - lower[c])
        moved = np.flatnonzero(np.abs(rows[known, j] - points[places, c]) > slack)
        if len(moved):
            k = moved[0]
            pair = notation.write(np.array([rows[known[k], j], points[places[k], c]]))
            got, asked = (x if isinstance(x, str) else f"{x:g}" for x in pair)
            raise ValueError(
                f"{reader.where(lines[known[k]], j)}: got {got}, but the run {ids[places[k]]} was "
                f"asked for at {asked}. Check that each row has its own id and the inputs that it "
                "was given."
            )


def tell(options: argparse.Namespace) -> None:
    """Store the results in a table, and save the model once there are enough."""
    config = Config(options.study)
    outputs = config.outputs.columns
    notations = dict(zip(config.inputs, config.space.notations, strict=True))
    if config.method.name == "approximate":
        _tell_or_add(config, options, notations)
        return
    reader = open_reader(options, Wanted(["id", *outputs], config.inputs, notations))
    rows, lines = reader.whole()
    reader.require_finite(rows[:, :1], lines)
    ids, values = rows[:, 0], rows[:, 1 : 1 + len(outputs)]
    study = config.open_study()
    _require_asked_points(study, config, reader, ids, rows, lines)
    if config.field:
        order = np.argsort(ids, kind="stable")
        ids, counts = np.unique(ids, return_counts=True)
        miscounted = np.flatnonzero(counts != config.field.size)
        if len(miscounted):
            k = miscounted[0]
            raise ValueError(
                f"{reader.file} has {counts[k]:,} rows for the id {ids[k]:g}; expected one for "
                f"each of the field's {config.field.size:,} sites, in their order"
            )
        values = values[order]
    handover.tell(study, ids, config.outputs.read(values))
    _report(study, config)


def _report(study: SharedStudy, config: Config) -> None:
    say(study.state)
    if can_fit(study.state):
        save(study, config, None)


def _tell_or_add(
    config: Config, options: argparse.Namespace, notations: dict[str, Notation]
) -> None:
    """Store the rows with an id as results, and those without one as further runs."""
    outputs = config.outputs.columns
    reader = open_reader(options, Wanted(outputs, ["id", *config.inputs], notations))
    rows, lines = reader.whole()
    columns = dict(zip(reader.present, rows.T[len(outputs) :], strict=True))
    ids, values = columns.get("id", np.full(len(rows), np.nan)), rows[:, : len(outputs)]
    is_told, study = ~np.isnan(ids), config.open_study()
    points = np.column_stack(
        [columns.get(name, np.full(len(rows), np.nan)) for name in config.inputs]
    )
    unasked, outside = (
        np.flatnonzero(~is_told),
        config.space.to_unit(points[~is_told], "nan", ROUNDING)[1],
    )
    if outside is not None and len(outside):
        row = unasked[outside[0]]
        raise ValueError(
            f"{reader.file}, line {lines[row]}: a run needs an id from ask, or a valid value for "
            f"each of {config.inputs}; {config.space.fault(points[row])}"
        )
    _require_asked_points(study, config, reader, ids, rows, lines)
    with study.session():
        handover.tell(study, ids[is_told], config.outputs.read(values[is_told]))
        adding.add(study, points[~is_told], config.outputs.read(values[~is_told]))
    _report(study, config)


def runs(options: argparse.Namespace) -> None:
    """Write all finished runs as CSV. A field has a row for each site, as `tell` takes it."""
    config = Config(options.study)
    study = read_study(config.study_file)
    if options.checks:
        study = check_runs(study)
    with study.session(write=False) as state, writing(options.out) as write:
        space, ids = state.design.space, state.runs.having(FINISHED)
        if space.names != config.space.names:
            raise ValueError(
                f"{config.study_file} has the inputs {space.names}, not those of {config.path}"
            )
        write(csv_header(["id", *config.inputs, *config.outputs.columns]))
        for start in range(0, len(ids), _WRITTEN_RUNS):
            some = ids[start : start + _WRITTEN_RUNS]
            values = state.runs.values[some].astype(complex if config.outputs.is_complex else float)
            values = values.view(np.float64).reshape(-1, len(config.outputs.columns))
            inputs = np.column_stack([some, state.runs.points(some)]).repeat(
                len(values) // len(some), 0
            )
            write(csv_rows(np.hstack([inputs, values]), [ListedNumbers(), *space.notations]))


def carry(options: argparse.Namespace) -> None:
    """Begin a study anew for changed directions, with the old runs that lie inside them."""
    config = Config(options.study)
    if config.method.name != "approximate":
        raise ValueError(
            f'the old runs lie on no grid of the new directions. Put method = "approximate" into '
            f"{config.path}, and repeat this."
        )
    old = read_study(config.study_file)
    if (columns := stored_columns(old)) and columns.outputs != config.outputs.names:
        raise ValueError(
            f"{config.study_file} has the outputs {columns.outputs}, unlike {config.path}"
        )
    names = (config.path.with_name(f"{config.path.stem}.old{k}") for k in itertools.count(1))
    kept = next(name for name in names if not Path(f"{name}.sqlite").exists())
    # The old file stays in its place until the new one is whole.
    with tempfile.TemporaryDirectory(dir=config.path.parent) as folder:
        new = config.open_study(Path(folder, "new.sqlite"))
        add_known(new, adding.carried(old, config.space))
        own = new.state.runs.size
        # Check runs are a fair sample of the old directions only, so they cannot check the new.
        add_known(new, adding.carried(check_runs(old), config.space))
        config.study_file.rename(f"{kept}.sqlite")
        Path(folder, "new.sqlite").rename(config.study_file)
    if config.runs_folder.is_dir():
        config.runs_folder.rename(f"{kept}.runs")
    say(f"Carried over {new.state.runs.size:,} runs. The old study is kept as {kept}.sqlite.")
    if checks := new.state.runs.size - own:
        say(f"Of those, {checks:,} were check runs. They now serve the fit; check draws new ones.")
