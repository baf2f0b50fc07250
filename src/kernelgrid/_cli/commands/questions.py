"""`kernelgrid minimize`, `maximize`, `calibrate` and `probability` put a question to a model."""

import argparse
import json
import math
import re
from typing import Any

from kernelgrid._api.questions import answer_of_model, answer_of_study
from kernelgrid._cli.commands.describe import model_of, open_file
from kernelgrid._cli.observations import observed_in
from kernelgrid._cli.output import csv_header, csv_rows, writing
from kernelgrid._cli.tables import reading_options
from kernelgrid._questions.answer import Answer
from kernelgrid._questions.calibration.posterior import CalibrationAnswer
from kernelgrid._report.writer import require_html, write_report
from kernelgrid._study.shared import SharedStudy

_LIMIT = re.compile(r"(?P<name>.+?)\s*(?P<side><=|>=)\s*(?P<number>[^<>=]+)")


def _output(word: str) -> str | int:
    """An output by its name, or by its number from 1."""
    if not word.isdecimal():
        return word
    if int(word) == 0:
        raise ValueError("outputs are numbered from 1 on the command line, got 0")
    return int(word) - 1


def _constraints(arguments: list[str]) -> dict[str | int, tuple[float | None, float | None]]:
    """The limits of each output, from arguments such as sag<=5."""
    limits: dict[str | int, dict[str, float]] = {}
    for argument in arguments:
        match = _LIMIT.fullmatch(argument.strip())
        try:
            number = float(match["number"]) if match else math.nan
        except ValueError:
            number = math.nan
        if match is None or not math.isfinite(number):
            raise ValueError(
                f"expected a --constraint such as 'sag<=5' or 'lift>=0.8', got {argument!r}. Put "
                "it in quotes, and give one for each limit."
            )
        sides = limits.setdefault(_output(match["name"]), {})
        if match["side"] in sides:
            raise ValueError(f"got two constraints {match['name']}{match['side']}; keep one")
        sides[match["side"]] = number
    return {output: (sides.get(">="), sides.get("<=")) for output, sides in limits.items()}


def _keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Those of the question that the options give, but for the observations."""
    keywords = {key: getattr(options, key, None) for key in ("above", "below", "sigma", "seed")}
    if getattr(options, "output", None) is not None:
        keywords["output"] = _output(options.output)
    if getattr(options, "constraint", None):
        keywords["constraints"] = _constraints(options.constraint)
    return {key: value for key, value in keywords.items() if value is not None}


def _answer(options: argparse.Namespace) -> Answer:
    """A study that has this very question answers by its runs, unless the options put another."""
    keywords = _keywords(options)
    table = getattr(options, "table", None)
    found = open_file(options.file)
    model = model_of(found)
    is_own = isinstance(found, SharedStudy) and found.state.goal.method.name == options.command
    if is_own and not keywords and table is None:
        assert isinstance(found, SharedStudy)
        return answer_of_study(found, model)
    if table is not None:
        keywords["observed"] = observed_in(table, model.columns, reading_options(options))
    elif options.command == "calibrate":
        raise ValueError(f"give the measurements too: kernelgrid calibrate {options.file} data.csv")
    return answer_of_model(options.command, keywords, model)


def _write_samples(found: Answer, path: str) -> None:
    assert isinstance(found, CalibrationAnswer)
    with writing(path) as write:
        write(csv_header(found.names))
        write(csv_rows(found.samples, found.space.notations))


def answer(options: argparse.Namespace) -> None:
    """Print the answer, and write the files that the options ask for."""
    if options.report:
        require_html(options.report)
    found = _answer(options)
    with writing(None) as write:
        write((json.dumps(found.record(), indent=2) if options.json else found.text()) + "\n")
    if getattr(options, "out", None):
        _write_samples(found, options.out)
    if options.report:
        write_report(found.model, options.report, answer=found)
