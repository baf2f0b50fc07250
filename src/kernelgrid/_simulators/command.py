"""A program that is started for each run, in a folder of its own and without a shell."""

import contextlib
import copy
import itertools
import json
import os
import shlex
import shutil
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from kernelgrid._base.arrays import Floats, Values
from kernelgrid._base.caller import worded
from kernelgrid._inputs.space import InputSpace
from kernelgrid._simulators.convention import Convention
from kernelgrid._simulators.curves import CurveReader
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.losses import LOSSES, Remark, describe_losses, read_losses, write_losses
from kernelgrid._simulators.placeholders import check_placeholders, fill
from kernelgrid._simulators.processes import execute, stop_within
from kernelgrid._simulators.results import LARGEST_RESULT, Place, Result, read_result, tail
from kernelgrid._simulators.runner import Runner, TriedStudy
from kernelgrid._simulators.sites import OutputAxis, describe_sites
from kernelgrid._simulators.sources import digests
from kernelgrid._surrogate.value_layout import ValueLayout

STDOUT, _LOG = "stdout.txt", "run.log"
_BUSY, _UNNAMED = ".running", ".unnamed"
"""Marks in a run's folder: its process may be alive, or its outputs were read by position."""
_MADE = ".made"
"""A mark with the point of a run that was made for its sites, and that is yet to be read."""
_RESUMED = ".convention"
"""A mark beside the runs' folders, without which they are those of an older release."""
_SHELL_SIGNS = {
    "<": 'Give the file as stdin = "...".',
    ">": 'The outputs are read from standard output, or from the file that result = "..." names.',
    ">>": 'The outputs are read from standard output, or from the file that result = "..." names.',
    "|": "Give command a list of steps, which pass their data on in files.",
    "&&": "Give command a list of steps.",
}
_LAST_LINES, _SHOWN_LINES, _SHOWN_OUTPUTS = 5, 40, 12
"""The lines of each stream in a failure and in a trial, and the outputs whose lines are shown."""


def split_words(line: str, *, is_windows: bool = os.name == "nt") -> list[str]:
    """The words of a command. On Windows a backslash is part of a path, and escapes nothing."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = "" if is_windows else "\\"
    return list(lexer)


@dataclass(frozen=True)
class Program:
    """What a simulator's settings say of its program."""

    home: Path
    """The folder to which its paths are relative."""
    steps: list[list[str]]
    templates: list[str]
    files: list[str]
    stdin: str | None
    result: str
    places: Mapping[str, Place | None]
    failure_marks: list[str]
    suffixes: Mapping[str, float]
    """What each multiplies its number by."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Those that were given to the columns of the outputs."""


class Command(Runner):
    """The inputs replace their placeholders in the arguments and the templates."""

    def __init__(
        self,
        program: Program,
        folder: Path,
        space: InputSpace,
        inputs: list[str],
        outputs: ValueLayout,
        axis: OutputAxis | None,
        timeout: float | None,
        tries: int,
    ) -> None:
        """`folder` gets a folder for each run."""
        super().__init__(outputs, timeout, tries)
        self._program = program
        self._axis = axis
        self.folder = folder
        self._prefix = ""
        """What stands before the id in the name of a run's folder."""
        home = program.home
        self._notations = dict(zip(inputs, space.notations, strict=True))
        self._convention = Convention(folder, outputs.columns, program.units, program.suffixes)
        self._results = {program.result, *(p.file for p in program.places.values() if p and p.file)}
        templates = list(dict.fromkeys([*program.templates, *filter(None, [program.stdin])]))
        self._require_files([*templates, *program.files])
        self._templates = {
            Path(name).name: (home / name).read_bytes().decode(errors="surrogateescape")
            for name in templates
        }
        # Runs have folders of their own, so other files beside the study need their whole path.
        inside = {*self._results, *self._templates, *(Path(name).name for name in program.files)}
        self._steps, self._mentioned = [], [home / name for name in (*templates, *program.files)]
        for words in program.steps:
            is_beside = [
                os.path.isfile(home / word)
                and os.path.normpath(word).split(os.sep)[0] not in inside
                for word in words
            ]
            self._steps.append(
                [str(home / w) if b else w for w, b in zip(words, is_beside, strict=True)]
            )
            self._mentioned += [home / word for word in itertools.compress(words, is_beside)]
            self._check_words(
                words, self._steps[-1][0], is_first=len(self._steps) == 1, inside=inside
            )
        words = [word for step in program.steps for word in step]
        texts = [*words, *(self._templates.values() or [""])]
        self.signature = [*texts, "" if program.result == STDOUT else program.result]
        # Study files hold a digest of this text, in which no row has always stood as -1.
        places = {name: x and x._replace(row=x.row or -1) for name, x in program.places.items()}
        self.signature += [ascii(x) for x in (places, program.suffixes) if x]
        check_placeholders(space, inputs, texts)

    def _require_files(self, names: list[str]) -> None:
        for result in self._results:
            if Path(result).is_absolute() or ".." in Path(result).parts:
                raise ValueError(f"result must be a file in the run's own folder, got {result!r}")
        for name in names:
            path = (self._program.home / name).resolve()
            if not path.exists():
                where = worded(
                    python=f"in {self._program.home}", command_line="beside the study file"
                )
                raise ValueError(f"{name!r} is not found {where}")
            if path in (runs := self.folder.resolve(), *runs.parents):
                raise ValueError(
                    f"files cannot hold {name!r}, in which the runs lie. List its files."
                )
        copies = [Path(name).name for name in names]
        if twice := [name for name in copies if copies.count(name) > 1]:
            raise ValueError(
                f"two files or templates are called {twice[0]!r}, and a run has one folder"
            )

    def _check_words(
        self, words: list[str], program: str, *, is_first: bool, inside: set[str]
    ) -> None:
        # A later step may start what an earlier one has made.
        is_own = os.path.normpath(program).split(os.sep)[0] in inside or (
            not is_first and os.sep in program
        )
        if not is_own and not shutil.which(program):
            raise ValueError(f"the command {words[0]!r} is not found, or is not executable")
        for sign in _SHELL_SIGNS.keys() & set(words):
            message = f"no shell reads the command, so {sign} goes to {words[0]} as it is."
            warnings.warn(f"{message} {_SHELL_SIGNS[sign]}", RuntimeWarning, stacklevel=1)

    def sources(self) -> dict[str, str]:
        return digests(self._mentioned, self._program.home, self.folder / f"{0:06d}")

    def stop(self) -> None:
        super().stop()
        stop_within(self.folder)

    def _folder_of(self, run: int) -> Path:
        return self.folder / f"{self._prefix}{run:06d}"

    def for_check_runs(self) -> Runner:
        """They get folders of their own, and are held to the convention of the study's runs."""
        other = copy.copy(self)
        vars(other).update(_prefix="check-", run_name="check run")
        return other

    def _read(self, folder: Path) -> Result:
        with _showing_last_lines(folder, self._program.result):
            if self._axis:
                return self._curves(folder).result()
            return read_result(
                folder, self._program.result, self.outputs.columns, self._program.places
            )

    def _curves(self, folder: Path) -> CurveReader:
        assert self._axis is not None
        program = self._program
        return CurveReader(folder, program.result, self.outputs.columns, program.places, self._axis)

    def keep_gaps(self, keeps_gaps: bool) -> None:
        if self._axis and self._axis.may_stop_short and not keeps_gaps:
            raise ValueError('partial needs the method "approximate"; an interpolant has no gaps')
        self._axis = self._axis and replace(self._axis, keeps_gaps=keeps_gaps)

    def remarks(self, finished: Sequence[int]) -> list[Remark]:
        if self._axis is None:
            return []
        runs = {f"{self.run_name} {run}": read_losses(self._folder_of(run)) for run in finished}
        return describe_losses(runs, ", ".join(self._axis.names))

    def sites_from_run(self, point: list[float], run: int) -> Floats:
        folder = self._free_folder(run)
        self._execute(point, folder, f"{self.run_name} {run}")
        sites = self._sites_in(folder)
        (folder / _MADE).write_text(json.dumps(point))
        return sites

    def _sites_in(self, folder: Path) -> Floats:
        with _showing_last_lines(folder, self._program.result):
            return self._curves(folder).sites()

    def resume(self, finished: Sequence[int]) -> None:
        """A new study has no convention yet. One of an older release gets that of a run."""
        if self._prefix:  # The convention is not for the check runs to change.
            return
        if not finished:
            self._convention.forget()
        else:
            with contextlib.suppress(RunError):
                first = self._read(self._folder_of(finished[0]))
                self._convention.complete(first)
                if not (self.folder / _RESUMED).exists():
                    self._convention.values(first, self.folder)
            self._convention.require_units()
        self.folder.mkdir(exist_ok=True)
        (self.folder / _RESUMED).touch()

    def misread(self, finished: Sequence[int]) -> dict[int, str]:
        if not self._convention.is_by_name:
            return {}
        marks = self.folder.glob(f"{self._prefix}*/{_UNNAMED}")
        names = (mark.parent.name.removeprefix(self._prefix) for mark in marks)
        unnamed = {int(name) for name in names if name.isdecimal()}
        return {
            run: self._convention.unnamed(self._folder_of(run)) for run in unnamed & set(finished)
        }

    def _free_folder(self, run: int) -> Path:
        folder = self._folder_of(run)
        if (folder / _BUSY).exists():  # A process from before may live. It keeps its folder.
            names = (folder.with_suffix(f".abandoned{k}") for k in itertools.count(1))
            folder.rename(next(name for name in names if not name.exists()))
        return folder

    def _run(self, point: list[float], run: int) -> list[float]:
        folder = self._free_folder(run)
        mark = folder / _MADE
        if mark.is_file() and mark.read_text() == json.dumps(point):
            mark.unlink()
        else:
            self._execute(point, folder, f"{self.run_name} {run}")
        result = self._read(folder)
        write_losses(folder, result.losses)
        values = self._convention.values(result, folder / self._program.result)
        if result.is_by_position:
            (folder / _UNNAMED).touch()
        return values

    def _values(self, point: list[float]) -> dict[str, float | str]:
        pairs = zip(self._notations.items(), point, strict=True)
        return {name: notation.write(np.array([x]))[0] for (name, notation), x in pairs}

    def _execute(self, point: list[float], folder: Path, name: str) -> None:
        """Fill a folder, and run all steps in it. A failure is an error that begins with `name`."""
        values = self._values(point)
        folder.mkdir(parents=True, exist_ok=True)
        # An earlier try may have left these.
        for stale in (*self._results, _UNNAMED, _MADE, LOSSES):
            (folder / stale).unlink(missing_ok=True)
        for source in (self._program.home / file for file in self._program.files):
            if source.is_dir():
                shutil.copytree(source, folder / source.name, dirs_exist_ok=True)
            else:
                (folder / source.name).unlink(missing_ok=True)
                shutil.copy2(source, folder)
        for file, text in self._templates.items():
            (folder / file).write_bytes(fill(text, values).encode(errors="surrogateescape"))
        (folder / _BUSY).touch()
        fault = self._steps_fault(
            [[fill(word, values) for word in step] for step in self._steps], folder
        )
        (folder / _BUSY).unlink(missing_ok=True)
        if fault := fault or self._written_fault(folder):
            raise RunError(f"{name} {fault}. {_ending(folder / _LOG)}; {_ending(folder / STDOUT)}")

    def _steps_fault(self, steps: list[list[str]], folder: Path) -> str | None:
        """Run the steps. The first gets the standard input, and all share the time limit."""
        start, stdin = time.monotonic(), self._program.stdin
        with contextlib.ExitStack() as stack:
            log, out = (
                stack.enter_context((folder / f).open("wb", buffering=0)) for f in (_LOG, STDOUT)
            )
            given = (
                stack.enter_context((folder / Path(stdin).name).open("rb"))
                if stdin
                else subprocess.DEVNULL
            )
            for k, words in enumerate(steps):
                self._require_not_stopped()
                log.write(f"command: {words}\n".encode())
                left = self._timeout and max(self._timeout - (time.monotonic() - start), 0)
                status = execute(
                    words, folder, (subprocess.DEVNULL if k else given, out, log), left
                )
                if status is None:
                    return f"passed its time limit of {self._timeout:g} s"
                if status:
                    return f"ended with status {status}" + (
                        f" in step {k + 1}" if len(steps) > 1 else ""
                    )
        return None

    @property
    def _written_files(self) -> list[str]:
        """Those that every run must leave."""
        return list(dict.fromkeys([STDOUT, _LOG, *sorted(self._results)]))

    def _written_fault(self, folder: Path) -> str | None:
        """What shows that a run has failed, though its steps ended well."""
        marks = self._program.failure_marks
        for file in self._written_files:
            if not (folder / file).is_file():
                return f"wrote no {file}"
            text = "\n".join(_written_lines(folder / file, LARGEST_RESULT)) if marks else ""
            if mark := next((mark for mark in marks if mark in text), None):
                return f"wrote {mark!r} to {file}"
        return None

    def readings(self, run: int) -> list[str]:
        return self._describe(self._read(self._folder_of(run)))

    def _describe(self, result: Result) -> list[str]:
        lines = []
        for name, x in zip(self.outputs.columns[:_SHOWN_OUTPUTS], result.found, strict=False):
            value = f"{x.value:.10g} {x.unit.lstrip('_')}".strip()
            if x.how:
                value += f", ..., matched with the sites {x.how}"
            elif self._axis:
                value += " at all sites"
            lines.append(f"  {name} = {value}, from {x.file}, line {x.line}: {x.text}")
            if x.matches > 1:
                lines.append(
                    f"    {self._marker(name)} matches {x.matches:,} times, and the last is read."
                )
        if result.is_by_position:
            lines.append("  These are the last numbers, as the outputs' names were not found.")
        return lines

    def _marker(self, name: str) -> str:
        """The text by which an output is found."""
        place = self._program.places.get(name)
        texts = [place.after, place.pattern and place.pattern.pattern] if place else []
        return " or ".join(repr(text) for text in texts if text) or f"The name or table of {name}"

    def trial(self, point: list[float], show: Callable[[str], object], study: TriedStudy) -> Values:
        folder = self.folder / "try"
        values = self._values(point)
        shutil.rmtree(folder, ignore_errors=True)
        show(f"Trying {values} in {folder}")
        for step in self._steps:
            show(f"Command: {shlex.join(fill(word, values) for word in step)}")
        for file, text in self._templates.items():
            changed = [
                fill(line, values) for line in text.splitlines() if fill(line, values) != line
            ]
            show("\n  ".join([f"The lines of {file} with inputs:", *changed[:_SHOWN_LINES]]))
        self._execute(point, folder, "the run")
        for file in self._written_files:
            if lines := _last_lines(folder / file, _SHOWN_LINES):
                show("\n  ".join([f"The end of {file}:", *lines]))
        if self._axis and study.takes_sites:
            sites = self._sites_in(folder)
            show(describe_sites(self._axis.names[0], sites))
            self._axis = replace(self._axis, points=sites[:, None], usable=np.arange(len(sites)))
            self.outputs = replace(self.outputs, shape=(len(sites), *self.outputs.shape[1:]))
        result = self._read(folder)
        show("\n".join(["Values:", *self._describe(result)]))
        axis = ", ".join(self._axis.names if self._axis else [])
        for remark in describe_losses({"this run": result.losses}, axis):
            show(remark.text)
        is_alone = not (self._convention.is_by_name and study.has_convention)
        where = folder / self._program.result
        return self.outputs.read(self._convention.values(result, where, is_alone=is_alone))


@contextlib.contextmanager
def _showing_last_lines(folder: Path, result: str) -> Iterator[None]:
    """If a run's result cannot be read, the program's last words often say why."""
    try:
        yield
    except RunError as error:
        files = (folder / file for file in dict.fromkeys([_LOG, STDOUT, result]))
        endings = "; ".join(_ending(file) for file in files if file.is_file())
        raise RunError(f"{str(error).rstrip('.')}. {endings}") from None


def _written_lines(path: Path, size: int) -> list[str]:
    """The lines with text among the last bytes of a file, without those that the log has from
    us."""
    lines = tail(path, size).splitlines()
    is_log = path.name == _LOG
    return [
        line.strip()
        for line in lines
        if line.strip() and not (is_log and line.startswith("command: ["))
    ]


def _last_lines(path: Path, count: int) -> list[str]:
    return _written_lines(path, 200 * count)[-count:]


def _ending(path: Path) -> str:
    """The last lines of a stream, on one line, as a failure is kept."""
    lines = _last_lines(path, _LAST_LINES)
    return f"{path} ends: {' | '.join(lines)}" if lines else f"{path} has no text"
