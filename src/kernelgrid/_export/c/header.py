"""The header of an exported model, and the names that it may have."""

import re
import textwrap
from collections.abc import Iterator

import numpy as np

from kernelgrid._export.description import Description

_KEYWORDS = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept
const const_cast consteval constexpr constinit continue decltype default delete do double
dynamic_cast else enum explicit export extern false float for friend goto if inline int long main
mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public
register reinterpret_cast requires restrict return short signed sizeof static static_assert
static_cast std struct switch template this thread_local throw true try typedef typeid typename
typeof union unsigned using virtual void volatile wchar_t while xor xor_eq
"""
_MATHEMATICS = """
a?(sin|cos|tan)h? atan2 c(abs|arg|exp|imag|log|pow|proj|real|sin|cos|tan|sqrt) cbrt ceil conj
copysign drem erfc? exp(2|10|m1)? fabs fdim finite floor fma(x)? fmin fmod frexp [lt]?gamma hypot
i?logb is(finite|inf|nan|normal) [jy][01n] ldexp log(10|1p|2)? l{0,2}(rint|round) modf nan
nearbyint nextafter pow remainder remquo scalbl?n significand sincos sqrt trunc
"""
_LIBRARY = """
abort abs assert clock close complex div errno exit features free getc index limits link linux
malloc math memcpy memset NAN INFINITY open printf putc puts raise rand random read remove rename
signal signbit sleep stdio stdlib string system time unix wait write
"""
_TAKEN = re.compile(
    "|".join([*_KEYWORDS.split(), *(f"{x}[fl]?" for x in _MATHEMATICS.split()), *_LIBRARY.split()])
    + "|(?i:kg(_.*)?)"
)
"""Names that C, C++, their libraries or the runtime use."""
_LISTED = 100
"""The most outputs that get a line each."""


def function_name(stem: str) -> str:
    """The name of the function in a file of this name, less its suffix."""
    name = re.sub(r"[-. ]", "_", stem)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or _TAKEN.fullmatch(name):
        raise ValueError(
            f"the C function is named after the file, and cannot be called {name!r}. Start with a "
            "letter, use only ASCII letters, digits and _, and avoid the names that C has taken. "
            "A name such as my_model.c would do."
        )
    return name


def _as_comment(text: str) -> str:
    """Text that cannot end a comment, start another, make a trigraph or continue a line."""
    printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable)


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
        error = outputs.error_estimates[o]
        estimate = f"{error:.1e} standard deviations" if np.isfinite(error) else "unknown"
        yield f"  y[{parts * o}]  {variable.label}: estimated error {estimate}"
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
