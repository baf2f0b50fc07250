"""`kernelgrid report` writes one HTML page about a model."""

import argparse
from pathlib import Path

from kernelgrid._api.questions import answer_of_study, has_question
from kernelgrid._cli.commands.describe import model_of, open_file
from kernelgrid._cli.commands.evaluate import compare_with_table
from kernelgrid._cli.output import writing
from kernelgrid._report.page import page
from kernelgrid._report.writer import require_html
from kernelgrid._study.shared import SharedStudy


def report(options: argparse.Namespace) -> None:
    require_html(options.out or "")
    found = open_file(options.file)
    model = model_of(found)
    answer = None
    if isinstance(found, SharedStudy) and has_question(found):
        answer = answer_of_study(found, model)
    held_out = compare_with_table(model, options) if options.table else None
    text = page(model, Path(options.file).name, held_out, answer)
    with writing(options.out) as write:
        write(text)
