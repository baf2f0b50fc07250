"""`kernelgrid init`, `ask`, `tell`, `runs` and `carry`."""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

from kernelgrid._api.known import add_known
from kernelgrid._api.methods import read_study
from kernelgrid._api.questions import answer_of_study, has_question
from kernelgrid._base.arrays import Floats, Ints, Values, show_point
from kernelgrid._cli.config import TEMPLATE, Config
from kernelgrid._cli.messages import say
from kernelgrid._cli.output import csv_header, csv_rows, writing
from kernelgrid._cli.tables import open_reader, rows_by_run
from kernelgrid._inputs.notation import ListedNumbers, Names, Notation
from kernelgrid._inputs.space import ROUNDING
from kernelgrid._readers.finding import Wanted
from kernelgrid._readers.reader import Reader
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.losses import describe_losses
from kernelgrid._simulators.sites import Loss, OutputAxis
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
    if not has_question(study):
        say(f"Estimated relative error: {describe_error(model)}. Wrote {target}")
        return
    say(f"Wrote {target}")
    if study.state.is_done():
        with writing(None) as write:
            write(f"{answer_of_study(study, model).text()}\n")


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
        if name not in config.inputs:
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
    notations |= dict.fromkeys(config.axis, config.field.sites.notation) if config.field else {}
    if config.method.name is not None:
        _tell_or_add(config, options, notations)
        return
    wanted = Wanted(["id", *outputs], [*config.inputs, *config.axis], notations)
    reader = open_reader(options, wanted, units=config.columns.units)
    rows, lines = reader.whole()
    rows, lines = reader.identified(rows, lines, ["id"])
    reader.require_finite(rows[:, :1], lines)
    ids = rows[:, 0]
    study = config.open_study()
    _require_asked_points(study, config, reader, ids, rows, lines)
    firsts, values = _runs_in(study, config, reader, rows, ids[:, None], 1)
    handover.tell(study, ids[firsts], values)
    _report(study, config)


def _runs_in(
    study: SharedStudy, config: Config, reader: Reader, rows: Floats, keys: Floats, start: int
) -> tuple[Ints, Values]:
    """The first row of each run in a table, and its value. The outputs begin at column `start`.

    The rows of a field have the same `keys`, and go to the sites as those of a simulator do.
    """
    stop = start + len(config.outputs.columns)
    if config.field is None:
        return np.arange(len(rows)), config.outputs.read(rows[:, start:stop])
    axis = OutputAxis.of(config.field.sites, config.axis, keeps_gaps=study.state.design.takes_gaps)
    present = dict(zip(reader.present, rows.T[stop:], strict=True))
    names = [config.axis[c] for c in axis.varying]
    if (lacking := set(names) - set(present)) and len(lacking) < len(names):
        raise ValueError(f"{reader.file} has only some of the columns {names}")
    groups = rows_by_run(keys)
    fields = np.full((len(groups), config.field.size, stop - start), np.nan)
    losses: dict[str, dict[str, Loss]] = {}
    for field, group in zip(fields, groups, strict=True):
        key = keys[group[0]]
        run = f"the id {key[0]:g}" if np.isfinite(key[0]) else f"the run at {show_point(key[1:])}"
        values = rows[group, start:stop]
        if np.isnan(values).all():  # One empty row is enough for a failed run.
            continue
        if lacking and len(group) != config.field.size:
            raise ValueError(
                f"{reader.file} has {len(group):,} rows for {run}; expected one for each of the "
                f"field's {config.field.size:,} sites, in their order, or the columns {names}"
            )
        if lacking:
            field[:] = values
            continue
        points = np.column_stack([present[name][group] for name in names])
        for c, name in enumerate(config.outputs.columns):
            try:
                field[:, c], losses.setdefault(run, {})[name] = axis.place(points, values[:, c])
            except RunError as error:
                raise ValueError(f"{reader.file}: {name} of {run} {error}") from None
    for remark in describe_losses(losses, ", ".join(names)):
        say(remark.text)
    return np.array([group[0] for group in groups], dtype=np.int64), config.outputs.read(fields)


def _report(study: SharedStudy, config: Config) -> None:
    say(study.state)
    if can_fit(study.state):
        save(study, config, None)


def _tell_or_add(
    config: Config, options: argparse.Namespace, notations: dict[str, Notation]
) -> None:
    """Store the rows with an id as results, and those without one as further runs."""
    outputs = config.outputs.columns
    wanted = Wanted(outputs, ["id", *config.inputs, *config.axis], notations)
    reader = open_reader(options, wanted, units=config.columns.units)
    rows, lines = reader.whole()
    if set(config.inputs) <= set(reader.present):
        rows, lines = reader.identified(rows, lines, ["id"], config.inputs)
    columns = dict(zip(reader.present, rows.T[len(outputs) :], strict=True))
    ids = columns.get("id", np.full(len(rows), np.nan))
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
    # A run is known by its id, and without one by its point.
    keys = np.column_stack([np.where(is_told, ids, np.inf), np.where(is_told[:, None], 0, points)])
    firsts, values = _runs_in(study, config, reader, rows, keys, 0)
    is_asked = is_told[firsts]
    with study.session():
        handover.tell(study, ids[firsts[is_asked]], values[is_asked])
        adding.add(study, points[firsts[~is_asked]], values[~is_asked])
    _report(study, config)


def runs(options: argparse.Namespace) -> None:
    """Write all finished runs as CSV. A field has a row for each site, which is named last."""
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
        write(csv_header(["id", *config.inputs, *config.outputs.columns, *config.axis]))
        for start in range(0, len(ids), _WRITTEN_RUNS):
            some = ids[start : start + _WRITTEN_RUNS]
            values = state.runs.values[some].astype(complex if config.outputs.is_complex else float)
            numbers = values.view(np.float64).reshape(len(some), -1, len(config.outputs.columns))
            inputs = np.column_stack([some, state.runs.points(some)]).repeat(numbers.shape[1], 0)
            notations = [ListedNumbers(), *space.notations, *[Notation()] * numbers.shape[2]]
            sites = np.empty((len(inputs), 0))
            if field := state.design.field:
                numbers = field.with_gaps(numbers)
                sites = np.tile(field.sites.points, (len(some), 1))
                notations += [field.sites.notation] * field.sites.dim
            rows = np.hstack([inputs, numbers.reshape(len(inputs), -1), sites])
            write(csv_rows(rows, notations))


def carry(options: argparse.Namespace) -> None:
    """Begin a study anew for changed directions, with the old runs that lie inside them."""
    config = Config(options.study)
    if config.method.name is None:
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
