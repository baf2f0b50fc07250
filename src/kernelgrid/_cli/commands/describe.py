"""`kernelgrid info` and `status` describe a model or a study."""

import argparse
import json
from typing import Any

from kernelgrid._api.methods import read_study
from kernelgrid._api.models import Surrogate, load
from kernelgrid._base.facade import unwrap
from kernelgrid._base.files import is_database
from kernelgrid._base.text import finite_or_none
from kernelgrid._cli.config import Config
from kernelgrid._cli.output import writing
from kernelgrid._sparse.approximant import GridApproximant
from kernelgrid._study.checks import check_runs
from kernelgrid._study.fitting import fit_study
from kernelgrid._study.runs import FINISHED, summary
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.fidelity_record import FidelityRecord
from kernelgrid._surrogate.model import Model
from kernelgrid._surrogate.quality import describe

_SHOWN_FAILURES = 10


def is_study_description(path: str) -> bool:
    """Whether it is a study's TOML file, which alone knows the simulator."""
    return path.lower().endswith(".toml")


def open_file(path: str) -> Surrogate | SharedStudy:
    """A model, or a study by its TOML or its SQLite file."""
    if is_database(path):
        return read_study(path)
    return Config(path).open_study() if is_study_description(path) else load(path)


def open_model(path: str) -> Model:
    """That of a model's file, or of what a study has so far."""
    return model_of(open_file(path))


def model_of(found: Surrogate | SharedStudy) -> Model:
    return unwrap(found) if isinstance(found, Surrogate) else fit_study(found)


def _direction_facts(model: Model) -> list[dict[str, Any]]:
    pairs = zip(model.space.names, model.space.inputs, strict=True)
    facts: list[dict[str, Any]] = [{"name": name, "domain": str(x.domain)} for name, x in pairs]
    if isinstance(model.approximant, GridApproximant):
        grid = model.approximant.grid
        for entry, hierarchy, top in zip(facts, grid.space.hierarchies, grid.tops, strict=True):
            kernel = str(hierarchy.specs(top)[-1].pieces or hierarchy.kernel)
            entry |= {"kernel": kernel, "level": top, "sites": hierarchy.site_count(top)}
    return facts


def model_facts(model: Surrogate) -> dict[str, Any]:
    """What `info --json` says of a model."""
    inner = unwrap(model)
    inputs, outputs, units = inner.columns
    samples = inner.metadata.samples
    return {
        "kind": "model",
        "inputs": inputs,
        "outputs": outputs,
        "units": dict(units),
        "points": inner.approximant.size,
        "error_estimate": finite_or_none(model.error_estimate),
        "error_estimates": [finite_or_none(error) for error in inner.error_estimates.tolist()],
        "error_unknown_because": inner.unknown_because,
        "failed_points": model.failed_points.tolist(),
        "transform": inner.outputs.warp.name,
        "complex": inner.outputs.is_complex,
        "directions": _direction_facts(inner),
        "method": "interpolation" if inner.approximant.interpolates else "regression",
        "noise": samples and samples.noise.tolist(),
        "table": model.table and model.table._asdict(),
        "fidelities": _fidelity_facts(record) if (record := inner.metadata.fidelities) else None,
    }


def _fidelity_facts(record: FidelityRecord) -> dict[str, Any]:
    return {
        "finest": record.finest,
        "costs_are_seconds": record.is_in_seconds,
        "levels": [row._asdict() for row in record.rows],
        "convergence": [entry._asdict() for entry in record.convergence],
    }


def _describe_model(model: Surrogate) -> tuple[dict[str, Any], list[str]]:
    facts, label = model_facts(model), unwrap(model).columns.label
    return facts, [
        describe(unwrap(model)),
        f"Inputs: {', '.join(map(label, facts['inputs']))}",
        f"Outputs: {', '.join(map(label, facts['outputs']))}",
    ]


def _describe_study(study: SharedStudy) -> tuple[dict[str, Any], list[str]]:
    with study.session(write=False) as state:
        pending, finished, failed = state.runs.counts()
        errors = {run: summary(error) for run, error in sorted(state.runs.errors.items())}
        facts = {
            "kind": "study",
            "done": state.is_done(),
            "finished": finished,
            "pending": pending,
            "failed": failed,
            "goal": state.goal.state(),
            "directions": state.design.space.names,
            "failures": errors,
        }
    failures = [f"run {run}: {error}" for run, error in errors.items()][:_SHOWN_FAILURES]
    lines = [repr(state), "Done." if facts["done"] else "Not done.", *failures]
    facts["check_runs"] = count = len(check_runs(study).state.runs.having(FINISHED))
    return facts, [*lines, f"Check runs: {count:,}"] if count else lines


def info(options: argparse.Namespace) -> None:
    """Describe a model or a study, in lines or as JSON."""
    found = open_file(options.file)
    facts, lines = (
        _describe_model(found) if isinstance(found, Surrogate) else _describe_study(found)
    )
    with writing(None) as write:
        write((json.dumps(facts, indent=2) if options.json else "\n".join(lines)) + "\n")
