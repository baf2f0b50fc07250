"""The header of an exported model."""

import re
import textwrap
from collections.abc import Iterator

from kernelgrid._base.text import printable
from kernelgrid._export.description import Description

_LISTED = 100
"""The most outputs that get a line each."""


def _as_comment(text: str) -> str:
    """Text that cannot end a comment, start another, make a trigraph or continue a line."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable(text))


def _comment_lines(description: Description, name: str, stack_bytes: int) -> Iterator[str]:
    kibibytes = -(-stack_bytes // 1024)
    yield from textwrap.wrap(
        f"{name}(x, y) writes the outputs at the point x to y, and returns 0. If x is outside, it "
        "writes NaN and returns the number, from 1, of the first direction in which it is. "
        f"{name}_gradient(x, gradient) writes the derivative of y[o] by x[i] to "
        f"gradient[o * {description.dim} + i], and returns the same. Both allocate nothing, "
        f"are safe in threads, and use about {kibibytes} KiB of stack. Link with -lm.",
        96,
    )
    if not description.has_gradient:
        yield "This model's kernel has no derivative, so the gradient is NaN and returns -1."
    yield from ("", "Inputs:")
    for item in description.inputs:
        for c, (variable, words) in enumerate(zip(item.variables, item.ranges, strict=True)):
            yield f"  x[{item.column + c}]  {variable.label}: {words}"
        if item.membership is None:
            yield "  Only the box around this direction is tested. Within that box, a point outside"
            yield "  its own shape is not refused, and its value is an extrapolation."
    outputs = description.outputs
    parts = outputs.components
    yield from ("", "Outputs:" if parts == 1 else "Outputs, each as its real and imaginary part:")
    for o, variable in enumerate(outputs.variables[:_LISTED]):
        yield f"  y[{parts * o}]  {variable.label}: {outputs.error_in_words(o)}"
    if len(outputs.variables) > _LISTED:
        shape = outputs.shape
        yield f"  and so on, for values of shape {shape} with the last index running fastest"


def header(description: Description, name: str, stack_bytes: int) -> str:
    lines = map(_as_comment, _comment_lines(description, name, stack_bytes))
    comment = "".join(f" * {line}".rstrip() + "\n" for line in lines)
    return f"""/* A surrogate made by kernelgrid.
 *
{comment} */
#ifndef KERNELGRID_{name}_H
#define KERNELGRID_{name}_H

#define {name.upper()}_INPUTS {description.dim}
#define {name.upper()}_OUTPUTS {description.outputs.width}

#ifdef __cplusplus
extern "C" {{
#endif

int {name}(const double *x, double *y);
int {name}_gradient(const double *x, double *gradient);

#ifdef __cplusplus
}}
#endif

#endif
"""
