"""Arguments, exit codes and messages. Nothing heavy is imported until a command runs."""

import argparse
import importlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from kernelgrid import __version__
from kernelgrid._base.caller import on_command_line
from kernelgrid._base.files import checked_target
from kernelgrid._cli.messages import in_options, say
from kernelgrid._simulators.errors import RunError

BAD_INPUT, SYSTEM_ERROR, RUNS_FAILED, INTERRUPTED, CLOSED_PIPE = 2, 1, 3, 130, 141
"""Exit codes. The last two are what a shell reports for SIGINT and SIGPIPE."""

_EXAMPLES = """examples:
  kernelgrid init study.toml && kernelgrid run study.toml
  kernelgrid fit table.txt --direction temp --direction pressure --output rho -o m.npz
  kernelgrid eval m.npz x.csv"""


class _TransformWords(list[str]):
    """The choices of --transform, each of which may follow the name of an output and =."""

    def __contains__(self, argument: object) -> bool:
        return super().__contains__(str(argument).rpartition("=")[2])


def _bound(argument: str) -> float:
    """A number of --bounds. One that is missing is infinite."""
    try:
        return float("inf" if argument.casefold() == "none" else argument)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or none, got {argument!r}") from None


def make_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser(
        "kernelgrid",
        description="Fast surrogates of simulators and tables.",
        epilog=_EXAMPLES,
        **style,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, handler: str, summary: str, example: str) -> Any:
        """Add a command, run by "module.function". Returns the function that adds its arguments."""
        subparser = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  kernelgrid {name} {example}",
            **style,
        )
        subparser.set_defaults(handler=handler)
        return subparser.add_argument

    def reads_a_table(add: Any) -> None:
        add("--delimiter", help='one character, "tab" or "space"; found by itself if not given')
        add("--decimal", choices=[".", ","], help="the decimal mark, where the file leaves it open")
        add("--encoding", help="if not UTF-8, UTF-16 or Windows-1252")
        add(
            "--sheet",
            help="the sheet of an .xlsx file (default: the first visible one with the columns)",
        )
        add(
            "--dates",
            choices=["dmy", "mdy"],
            help="the order of dates, where the file leaves it open",
        )
        add(
            "--all-rows",
            action="store_true",
            help="take rows like '#2 rig,...' and 'Total,...', and those of failed runs, as data",
        )
        add(
            "--where",
            action="append",
            default=[],
            metavar="COLUMN=VALUE",
            help="read only such rows; repeat it for more values or columns",
        )
        add(
            "--missing",
            action="append",
            default=[],
            metavar="MARK",
            help="what marks a missing value",
        )

    def makes_runs(add: Any) -> None:
        add("--jobs", "-j", type=int, default=1, help="runs at a time (default: 1)")
        add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
        add("--timeout", type=float, metavar="SECONDS", help="overrides the study's time limit")
        add("--retries", type=int, help="overrides the study's retries")

    def writes(add: Any) -> None:
        add("-o", dest="out", metavar="FILE", help="write here, not to standard output")

    study, outside = "the study's TOML file", ["raise", "nan", "clip", "extrapolate"]
    add = command("init", "studies.init", "write a study file to edit", "study.toml")
    add("study", nargs="?", default="study.toml")

    add = command(
        "run",
        "run.run",
        "run the simulator, or resume, and save the model",
        "study.toml --jobs 8",
    )
    add("study", help=study)
    add("--try", dest="trial", action="store_true", help="make one run, show it, and store nothing")
    makes_runs(add)
    add("-o", dest="out", metavar="FILE", help="the model (default: beside the study, as .npz)")

    add = command("ask", "studies.ask", "hand out runs as CSV", "study.toml -n 20 -o runs.csv")
    add("study", help=study)
    add("-n", type=int, default=10, help="how many at most (default: 10)")
    add("--pending", action="store_true", help="first hand out again those without a result")
    add("--failed", action="store_true", help="first hand out again those that failed")
    writes(add)

    add = command(
        "tell", "studies.tell", "store results and save the model", "study.toml results.csv"
    )
    add("study", help=study)
    add(
        "table", help="with a column for each output, and the id or the inputs; - is standard input"
    )
    reads_a_table(add)

    add = command(
        "runs", "studies.runs", "write the finished runs as CSV", "study.toml -o runs.csv"
    )
    add("study", help=study)
    add("--checks", action="store_true", help="write the check runs in place of the study's own")
    writes(add)

    add = command(
        "carry",
        "studies.carry",
        "go on with changed ranges, and the runs inside them",
        "study.toml",
    )
    add("study", help=study)

    add = command("status", "describe.info", "say how far a study is", "study.toml")
    add("file", help=study)
    add("--json", action="store_true")

    add = command(
        "fit",
        "fit.fit",
        "make a model from a table, or from scattered rows",
        "t.csv --direction lat,lon --direction day --output tmax -o m.npz",
    )
    add("table", help="text or .xlsx; - is standard input")
    add(
        "--direction",
        action="append",
        required=True,
        metavar="COLUMNS",
        help="names, or numbers from 1, joined by commas; once for each direction",
    )
    add("--output", action="append", required=True, metavar="COLUMNS", help="the values")
    add(
        "--output-on",
        metavar="DIRECTION",
        help="each run is a curve or a field along this one; a table from runs shows that itself",
    )
    add("--tol", type=float, help="compress to this RMS error over the standard deviation")
    add(
        "--merge",
        type=float,
        metavar="SHARE",
        help="axis values this close, relative to the range, may be one (default: 1e-4)",
    )
    add(
        "--transform",
        action="append",
        default=[],
        choices=_TransformWords(["log", "none"]),
        metavar="[OUTPUT=]log|none",
        help="fit the logarithm, or do not; by default a regression chooses",
    )
    add(
        "--bounds",
        nargs=2,
        type=_bound,
        metavar=("LOW", "HIGH"),
        help="fit a regression that stays between these; either may be none",
    )
    add(
        "--noise",
        type=float,
        nargs="?",
        const=float("nan"),
        metavar="SIZE",
        help="smooth by regression; the noise has this standard deviation, or is learned",
    )
    add("--matrix", action="store_true", help="the second direction runs across the table's top")
    add(
        "--period",
        action="append",
        default=[],
        metavar="COLUMN=LOW,HIGH",
        help="this direction wraps around, as in lon=0,360",
    )
    add(
        "--simplex",
        action="append",
        default=[],
        metavar="COLUMNS",
        help="this --direction is a mixture, whose shares sum to 1",
    )
    add(
        "--fidelity",
        action="append",
        default=[],
        metavar="COLUMN=VALUES",
        help="this column says how finely a run was made, cheapest first, as in cells=8,16,32",
    )
    add("--monotone", action="store_true", help="never overshoot the entries around a point")
    add("--average", action="store_true", help="average the rows that repeat a point")
    add("-o", dest="out", metavar="FILE", required=True, help="the model")
    reads_a_table(add)

    add = command(
        "eval", "evaluate.evaluate", "evaluate a model on the rows of a table", "m.npz x.csv"
    )
    add("model")
    add("table", nargs="?", default="-", help="text or .xlsx (default: standard input)")
    add(
        "point",
        nargs="*",
        help="in place of a table, one point: temp=300 pressure=2; without its axis, a whole curve",
    )
    add("--keep", action="store_true", help="carry the table's other columns through")
    add("--uncertainty", action="store_true", help="add the standard deviation of each error")
    add("--columns", help="the model's inputs in order, as other names or as numbers from 1")
    add("--gradient", action="store_true", help="add the derivative of each output by each input")
    add("--outside", choices=outside, default="raise", help="for a point outside the domain")
    writes(add)
    reads_a_table(add)

    add = command(
        "check", "check.check", "measure a model's error on other runs", "study.toml -n 20"
    )
    add("file", help="a model or a study")
    add("table", nargs="?", help="runs with their inputs and outputs; - is standard input")
    add("-n", type=int, help="the random check runs that a study is to have (default: 20)")
    makes_runs(add)
    reads_a_table(add)

    def answers(add: Any) -> None:
        add("--seed", type=int, help="of the random points (default: 0)")
        add("--json", action="store_true")
        add("--report", metavar="FILE", help="also write an HTML page with the answer")

    asked = "a model, or a study. Without options, a study answers its own question."
    output = "its name, or its number from 1 (default: the first)"
    for name, best in (("minimize", "least"), ("maximize", "greatest")):
        add = command(
            name,
            "questions.answer",
            f"find the inputs at which an output is {best}",
            "m.npz --output mass --constraint 'sag<=5'",
        )
        add("file", help=asked)
        add("--output", help=output)
        add(
            "--constraint",
            action="append",
            metavar="'OUTPUT<=LIMIT'",
            help="with <= or >=, in quotes; once for each limit",
        )
        answers(add)

    add = command(
        "calibrate",
        "questions.answer",
        "find the inputs that fit measurements, with intervals",
        "m.npz measured.csv --sigma 0.02",
    )
    add("file", help=asked)
    add("table", nargs="?", help="measured outputs, and the inputs that were known for each row")
    add("--sigma", type=float, help="the standard deviation of a measurement (default: inferred)")
    add("-o", dest="out", metavar="FILE", help="write the samples here, as CSV")
    answers(add)
    reads_a_table(add)

    add = command(
        "probability",
        "questions.answer",
        "find the chance that an output passes a limit",
        "m.npz --output stress --above 235",
    )
    add("file", help=asked)
    add("--output", help=output)
    add("--above", type=float, metavar="LIMIT")
    add("--below", type=float, metavar="LIMIT")
    answers(add)

    add = command("info", "describe.info", "describe a model or a study", "m.npz --json")
    add("file")
    add("--json", action="store_true")

    add = command(
        "report", "report.report", "write an HTML page about a model", "m.npz -o report.html"
    )
    add("file", help="a model or a study")
    add("--held-out", dest="table", metavar="TABLE", help="other runs, to compare the model with")
    writes(add)
    reads_a_table(add)

    add = command("export", "export.export", "write a model as C or an FMU", "m.npz -o wing.c")
    add("model", help="a model or a study")
    add(
        "-o",
        dest="out",
        metavar="FILE",
        required=True,
        help="a .c file, whose header goes beside it, or a .fmu file",
    )
    add("--fmi", type=int, choices=[2, 3], default=2, help="an FMU's version of FMI (default: 2)")
    add(
        "--outside",
        choices=["raise", "clip"],
        default="raise",
        help="whether an FMU reports an error for inputs out of range (default) or clips them",
    )

    add = command("serve", "serve.serve", "offer a model over UM-Bridge", "m.npz --port 4242")
    add("model")
    add("--host", default="127.0.0.1", help="default: 127.0.0.1, for this machine only")
    add("--port", type=int, default=4242, help="default: 4242; 0 takes a free one")
    add("--name", default="forward", help="the model's name (default: forward)")
    add("--outside", choices=["raise", "clip", "extrapolate"], default="raise")
    return parser


def _check_output(options: argparse.Namespace, flag: str, out: str | None) -> None:
    """Refuse an unusable file for -o or --report before any work is done."""
    if out in (None, "-"):
        return
    target = checked_target(str(out))
    if target.suffix.lower() in (".xlsx", ".xlsm", ".xls"):
        raise ValueError(f"cannot write the workbook {out}; a spreadsheet opens a .csv file too")
    for given in (getattr(options, key, "-") for key in ("study", "table", "model", "file")):
        if given not in ("-", None) and target.is_file() and target.samefile(given):
            raise FileExistsError(
                f"{flag} {out} would replace the input {given}; give another name"
            )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    options = make_parser().parse_args(arguments)
    module, function = options.handler.split(".")
    # A hang-up that is ignored, as under nohup, stays so.
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    previous = {
        ending: signal.signal(ending, signal.default_int_handler)
        for ending in endings
        if signal.getsignal(ending) != signal.SIG_IGN
    }
    try:
        _check_output(options, "-o", getattr(options, "out", None))
        _check_output(options, "--report", getattr(options, "report", None))
        with on_command_line(), warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda message, *_, **__: say(
                f"kernelgrid: warning: {in_options(message, options.command)}"
            )
            commands = importlib.import_module(f"kernelgrid._cli.commands.{module}")
            getattr(commands, function)(options)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes standard output at exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except KeyboardInterrupt:
        say("kernelgrid: interrupted")
        return INTERRUPTED
    except (RunError, ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        say(f"kernelgrid: error: {in_options(error, options.command)}")
        if isinstance(error, RunError):
            return RUNS_FAILED
        mistake = isinstance(error, ValueError | TypeError | FileNotFoundError | FileExistsError)
        return BAD_INPUT if mistake else SYSTEM_ERROR
    finally:
        for ending, handler in previous.items():
            signal.signal(ending, handler)
    return 0
