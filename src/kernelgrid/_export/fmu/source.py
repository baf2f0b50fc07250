"""The C file that an importer compiles: a few definitions, `instance.c`, and one FMI version."""

from importlib.resources import files

from kernelgrid._export.fmu.documents import MockUp

_LONGEST_TEXT = 200
"""Characters of a name, and of a range, in a message. Compilers limit the length of a literal."""


def function_of(identifier: str) -> str:
    """The name of the C export within the FMU, and of its files."""
    return f"{identifier}_model"


def _literal(text: str) -> str:
    """Text as C, with an octal escape for every byte that could mean something there."""
    spelled = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?' else f"\\{byte:03o}"
        for byte in text.encode()
    )
    return f'"{"".join(spelled)}"'


def _for_the_log(text: str, fmi: int) -> str:
    """In a message of FMI 2, a single # starts a reference to a variable."""
    short = text[:_LONGEST_TEXT]
    return _literal(short.replace("#", "##") if fmi == 2 else short)


def interface_source(unit: MockUp) -> str:
    ports = "".join(
        f"    {{{_for_the_log(variable.name, unit.fmi)}, "
        f"{_for_the_log(variable.description, unit.fmi)}, "
        f"{variable.start!r}, {int(bool(variable.items))}}},\n"
        for variable in unit.variables
        if variable.causality == "input"
    )
    function = function_of(unit.identifier)
    instance, interface = (
        files(__package__).joinpath(name).read_text(encoding="utf-8")
        for name in ("instance.c", f"fmi{unit.fmi}.c")
    )
    return f"""/* An FMU made by kernelgrid. Compile this file alone, and link with -lm.
 *
 * It needs no header of FMI, but takes the declarations of one that is included before it. To link
 * several FMUs into one program, define FMI{unit.fmi}_FUNCTION_PREFIX as {unit.identifier}_.
 */

/* Declared like this, the model's functions stay private to this file. */
static int {function}(const double *x, double *y);
static int {function}_gradient(const double *x, double *gradient);
#include "{function}.c"

#define KG_TOKEN "{unit.token}"
#define KG_CLIPS {int(unit.clips)}

/* The inputs. The value of an enumeration is 1 more than the model's coordinate. */
static const struct {{
    const char *name, *range;
    double start;
    int is_enumeration;
}} kg_ports[] = {{
{ports}}};

{instance}
{interface}"""
