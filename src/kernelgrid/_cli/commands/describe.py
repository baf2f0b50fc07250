"""`kernelgrid info` and `status`."""

import argparse
import json
import math
from typing import Any

import numpy as np

from kernelgrid._api.study import Study
from kernelgrid._base.files import is_database
from kernelgrid._cli.config import Config
from kernelgrid._cli.output import column_names, writing
from kernelgrid._study.runs import summary
from kernelgrid._study.state import Engine
from kernelgrid._surrogate.model import Surrogate, load


def open_file(path: str) -> Surrogate | Engine:
    """A model, or a study by its TOML or its SQLite file."""
    if is_database(path):
        return Engine(None, None, path)
    return Config(path).engine() if path.lower().endswith(".toml") else load(path)


def model_facts(model: Surrogate) -> dict[str, Any]:
    (inputs, outputs), grid = column_names(model), model.grid._grid
    rows = zip(model.grid.names, model.grid.directions, grid.tops, grid.samples.sizes, strict=True)
    return {
        "kind": "model",
        "inputs": inputs,
        "outputs": outputs,
        "points": model.grid.size,
        "error_estimate": model.error_estimate if math.isfinite(model.error_estimate) else None,
        "directions": [
            {
                "name": name,
                "domain": str(d.domain),
                "kernel": str(d.kernel),
                "level": top,
                "sites": sum(sizes),
            }
            for name, d, top, sizes in rows
        ],
        "table": model.table and model.table._asdict(),
    }


def info(options: argparse.Namespace) -> None:
    found = open_file(options.file)
    if isinstance(found, Surrogate):
        facts = model_facts(found)
        lines = [
            repr(found),
            *(f"{key.capitalize()}: {', '.join(facts[key])}" for key in ("inputs", "outputs")),
        ]
        lines.append(f"Estimated relative error: {found.error_estimate:.1e}")
    else:
        study = Study._of(found)
        _, pending, finished, failed = np.bincount(found.ledger.status, minlength=4).tolist()
        errors = {run: summary(error) for run, error in study.failures.items()}
        facts = {
            "kind": "study",
            "done": study.done,
            "finished": finished,
            "pending": pending,
            "failed": failed,
        }
        facts |= {"goal": vars(found.goal), "directions": found.space.names, "failures": errors}
        lines = [repr(study), "Done." if facts["done"] else "Not done."]
        lines += [f"run {run}: {error}" for run, error in list(errors.items())[:10]]
    with writing(None) as write:
        write((json.dumps(facts, indent=2) if options.json else "\n".join(lines)) + "\n")
