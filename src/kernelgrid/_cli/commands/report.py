"""`kernelgrid report`: one HTML page that needs no other file."""

import argparse
import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kernelgrid import plot
from kernelgrid._api.models import Surrogate
from kernelgrid._base.extras import require
from kernelgrid._base.facade import unwrap, wrap
from kernelgrid._cli.commands.describe import model_facts, open_file
from kernelgrid._cli.output import writing
from kernelgrid._study.fitting import fit_study
from kernelgrid._surrogate.quality import describe_error, notes

_OUTPUTS, _SECTIONS = 6, 4
"""The most outputs that are drawn, and the most sections for each. They keep the page short."""
_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0 }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #ddd }
img { width: 30rem; max-width: 100% }
</style>
"""  # noqa: E501


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _table(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [[_tag("th", c) for c in columns], *([_tag("td", c) for c in row] for row in rows)]
    return "<table>" + "".join(f"<tr>{''.join(line)}</tr>" for line in lines) + "</table>"


def _picture(draw: Callable[..., Any], caption: str) -> str:
    """An image element that embeds what `draw` puts on its axes."""
    figure = require("matplotlib.figure", "plot").Figure((5, 3.4), layout="constrained")
    png = io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(png, format="png", dpi=130)
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{html.escape(caption)}" src="data:image/png;base64,{data}">'


def _accuracy(model: Surrogate) -> str:
    inner = unwrap(model)
    text = (
        f"The model has {inner.approximant.size:,} points. Its estimated RMS error over the "
        f"standard deviation is {describe_error(inner)}."
    )
    return "".join(_tag("p", line) for line in [text, *notes(inner)])


def report(options: argparse.Namespace) -> None:
    """Write a page with the model's accuracy, moments, Sobol indices and sections."""
    found, name = open_file(options.file), Path(options.file).name
    model = found if isinstance(found, Surrogate) else wrap(Surrogate, fit_study(found))
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", RuntimeWarning)
        indices, means, variances = model.sobol(), model.mean(), model.variance()
    facts, names = model_facts(model), indices.names
    label = unwrap(model).columns.label
    facts["outputs"] = list(map(label, facts["outputs"]))
    for direction in facts["directions"]:
        direction["name"] = label(direction["name"])
    first, total = (shares.reshape(len(names), -1) for shares in (indices.first, indices.total))
    parts = [_HEAD, _tag("title", name), _tag("h1", name), _tag("h2", "Accuracy"), _accuracy(model)]
    parts.append(
        _table(
            ["Direction", "Domain", "Kernel", "Top level", "Sites"][: len(facts["directions"][0])],
            (d.values() for d in facts["directions"]),
        )
    )
    is_regression = facts["method"] == "regression"
    if not is_regression:
        parts += [_picture(partial(plot.convergence, model), "Error estimate against runs")]
        parts += [_picture(partial(plot.refinement, model), "Top level of each direction")]
    errors = ["unknown" if np.isnan(e) else f"{e:.2g}" for e in np.ravel(model.error_estimates)]
    moments = zip(
        facts["outputs"], np.ravel(means), np.sqrt(np.ravel(variances)), errors, strict=True
    )
    parts += [
        _tag("h2", "Moments"),
        *(
            _tag("p", f"Caution: {text}")
            for text in dict.fromkeys(str(c.message) for c in cautions)
        ),
        _table(
            ["Output", "Mean", "Standard deviation", "Estimated relative error"],
            ((o, f"{m:.6g}", f"{s:.6g}", e) for o, m, s, e in moments),
        ),
    ]
    for k, output in enumerate(facts["outputs"][:_OUTPUTS]):
        shares = (
            (n, f"{a:.4f}", f"{b:.4f}")
            for n, a, b in zip(names, first[:, k], total[:, k], strict=True)
        )
        parts += [
            _tag("h2", f"Sobol indices and sections of {output}"),
            _table(["Direction", "First order", "Total"], shares),
        ]
        parts.append(_picture(partial(plot.sobol, model, output=k), "Sobol indices"))
        if is_regression:
            parts.append(_picture(partial(plot.parity, model, output=k), "Cross-validated values"))
        for j in np.argsort(-total[:, k])[:_SECTIONS].tolist():
            parts.append(
                _picture(partial(plot.section, model, j, output=k), f"Section along {names[j]}")
            )
    if len(facts["outputs"]) > _OUTPUTS:
        parts.append(_tag("p", f"Only the first {_OUTPUTS} outputs are drawn."))
    with writing(options.out) as write:
        write("\n".join(parts) + "\n</html>\n")
