"""Reading and checking the TOML file that describes a study."""

import os
import shutil
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kernelgrid._api.direction import Direction, grid_space
from kernelgrid._api.methods import checked_goal, checked_method, open_study, with_question
from kernelgrid._api.ranges import stored_sites
from kernelgrid._base.arrays import Floats, brief
from kernelgrid._base.facade import unwrap
from kernelgrid._base.keys import checked_section, checked_texts, suggestion
from kernelgrid._cli.observations import observed_in
from kernelgrid._inputs.domains import (
    Ball,
    Box,
    Choice,
    Cloud,
    Fidelity,
    Interval,
    Mesh,
    Periodic,
    Simplex,
    Sphere,
)
from kernelgrid._inputs.names import position_of
from kernelgrid._kernels.families import Matern, Wendland
from kernelgrid._readers.lines import read_lines
from kernelgrid._readers.options import ReadingOptions
from kernelgrid._simulators.convention import Convention
from kernelgrid._simulators.runner import Runner
from kernelgrid._simulators.settings import SimulatorSettings, checked_unit, named_units, run_layout
from kernelgrid._sparse.field import split_field
from kernelgrid._study.goal import Goal
from kernelgrid._study.provenance import name_columns
from kernelgrid._study.shared import SharedStudy
from kernelgrid._surrogate.metadata import ColumnNames

TEMPLATE = """\
# A kernelgrid study. Edit it, check it with --try, then: kernelgrid run {name}
outputs = ["y"]   # What one run gives.
max_points = 100  # The budget of runs. Also: tol = 1e-3, or to interpolate, level = 4.
method = "approximate"  # Take "interpolate" for many thousands of exact runs.
# method = "minimize"     # Or "maximize". With output = "y", constraints = { sag = [-inf, 5] }.
# method = "calibrate"    # With observed = "measured.csv", and if it is known, sigma = 0.02.
# method = "probability"  # With output = "y", and above = 235 or below = 0.
# noise = 0.01       # The standard deviation of the outputs' noise. By default it is learned.
# transform = "log"  # Or "none", or { y = "log" }. By default "approximate" chooses.
# bounds = [0, inf]  # The model stays between these.
# output_on = "t"    # A run gives a curve over this direction. If it is an interval, the first run
#                    # gives the sites.
# unit = { y = "mm" }  # Or "mm" for all outputs. A direction takes one too, as in unit = "s".
# complex = true     # Each output is two numbers, such as y_re and y_im.

[simulator]
# It runs in a folder of its own, with no shell. Each {name} becomes that input's value.
# It prints its outputs last, as numbers or as lines such as "y = 1.5".
command = ["awk", "BEGIN { print exp(-({x}) * ({k})) }"]
# command = [["mesher", "{x}"], ["solver", "deck.in"]]  # Several steps.
# template = "deck.in"   # One or more files with {name}s, filled in and copied to that folder.
# files = ["models"]     # Files and folders that are copied there as they are.
# stdin = "keys.txt"     # A template for the standard input.
# result = "result.txt"  # Read the outputs from this file.
# read.y = { pattern = 'CL *(\\S+)' }  # Or { file = "a.dat", after = "sum", row = 1, column = 2 }.
# fail_on = ["diverged"] # Text that marks a failed run.
# suffixes = { M = 1e-3 }  # What a suffix multiplies its number by, where that is not certain.
# partial = true         # A curve may stop short of the ends.
# timeout = 600          # Seconds.
# retries = 1
# umbridge = "http://localhost:4242"  # In place of a command; with model = "forward", config = {}.

[directions]
x = { interval = [0, 1] }
k = { interval = [0.1, 10], log = true }
# angle = { periodic = [0, 360] }
# corner = { box = [[0, 0], [1, 2]] }                     # Its inputs are corner_0 and corner_1,
# site = { ball = [0, 0], radius = 1, columns = ["u", "v"] }  # unless you name them.
# axis = { sphere = [0, 0, 0], radius = 1 }
# mix = { simplex = ["cement", "sand", "water"] }  # Shares that sum to 1. Or their number.
# depth = { cloud = [0, 5, 20, 50] }  # Or dates. Also: log = true, or period = [0, 360].
# blades = { choice = [2, 3, 4, 5] }
# metal = { choice = ["steel", "brass"], weights = [3, 1] }
# cells = { fidelity = [8, 16, 32], costs = [1, 8, 64] }  # The model stands for the last value.
#                                     # Put max_cost = 1280 at the top; without costs, in seconds.
# part = { mesh = "part.msh" }  # With output_on = "part" at the top, a run gives a whole field.
# load = { distribution = "norm", parameters = { loc = 5, scale = 2 } }  # Any of scipy.stats.
# t = { interval = [0, 9], kernel = "wendland", k = 1, sites = "dyadic" }  # Only to interpolate.
"""

_KINDS = {
    "interval": ["log"],
    "periodic": [],
    "box": [],
    "ball": ["radius"],
    "sphere": ["radius"],
    "simplex": [],
    "cloud": ["period", "log"],
    "choice": ["weights"],
    "fidelity": ["costs"],
    "mesh": [],
}
"""Each kind of domain, with the keys that go with it."""
_OPTIONS = ["sites", "refinement", "overlap", "neighbors", "trend", "warmup"]
_TOP_KEYS = [
    "outputs",
    "output_on",
    "complex",
    "unit",
    "transform",
    "bounds",
    "method",
    "noise",
    "simulator",
    "directions",
]
_QUESTION_KEYS = ["output", "constraints", "observed", "sigma", "above", "below", "seed"]
_GOALS = ["level", "weights", "tol", "max_points", "max_cost"]


def _flag(section: dict[str, Any], key: str) -> bool:
    """The value of a key that is true or false, and false if it is left out."""
    value = section.get(key, False)
    if not isinstance(value, bool):
        raise ValueError(f"{key} must be true or false, got {brief(value)}")
    return value


def _distribution(entry: dict[str, Any]) -> Any:
    """The frozen SciPy distribution that a direction's entry names."""
    from scipy import stats

    name, given = entry["distribution"], entry.get("parameters", {})
    families = (stats.rv_continuous, stats.rv_discrete)
    known = {n: d for n, d in vars(stats).items() if isinstance(d, families)}
    if name not in known:
        raise ValueError(f"the distribution {name!r} is unknown. {suggestion(str(name), known)}")
    shapes = (known[name].shapes or "").replace(",", " ").split()
    shifts = ["loc"] if isinstance(known[name], stats.rv_discrete) else ["loc", "scale"]
    if missing := set(shapes) - set(checked_section(given, [*shapes, *shifts])):
        raise ValueError(f"{name} needs the parameters {sorted(missing)}")
    return known[name](**given)


def _direction(entry: Any, folder: Path) -> Direction:
    """The direction for one entry of [directions]. A bare list is an interval."""
    entry = {"interval": entry} if isinstance(entry, list) else entry
    kind = next((key for key in _KINDS if isinstance(entry, dict) and key in entry), None)
    shared = [*_OPTIONS, "kernel", "k", "nu", "distribution", "parameters", "columns", "unit"]
    checked_section(entry, [kind, *_KINDS[kind], *shared] if kind else [*_KINDS, *shared])
    options: dict[str, Any] = {
        key: None if entry[key] == "none" else entry[key] for key in _OPTIONS if key in entry
    }
    if entry.keys() & {"kernel", "k", "nu"}:
        options["kernel"] = _kernel(entry)
    distribution = _distribution(entry) if "distribution" in entry else None
    if kind is None:
        if distribution is None:
            raise ValueError(f"expected one of the keys {[*_KINDS, 'distribution']}")
        return Direction(distribution, **options)
    return Direction(_domain(kind, entry, folder), distribution=distribution, **options)


def _kernel(entry: dict[str, Any]) -> Wendland | Matern:
    """The kernel that a direction's entry names, or implies by giving k or nu."""
    family = entry.get("kernel", "matern" if "nu" in entry else "wendland")
    if family == "wendland" and "nu" not in entry:
        return Wendland(entry.get("k", 2))
    if family == "matern" and "k" not in entry:
        return Matern(entry.get("nu", 1.5))
    raise ValueError(f'kernel must be "wendland", with k, or "matern", with nu; got {family!r}')


def _domain(kind: str, entry: dict[str, Any], folder: Path) -> Any:
    """The domain of a direction's entry. A mesh's path is relative to `folder`."""
    value = entry[kind]
    if kind in ("interval", "periodic", "box") and not (
        isinstance(value, list) and len(value) == 2
    ):
        raise ValueError(f"{kind} must be [lower, upper], got {brief(value)}")
    makers: dict[str, Any] = {
        "interval": lambda: Interval(value[0], value[1], log=_flag(entry, "log")),
        "periodic": lambda: Periodic(*value),
        "box": lambda: Box(*value),
        "ball": lambda: Ball(value, entry.get("radius", 1)),
        "sphere": lambda: Sphere(value, entry.get("radius", 1)),
        "simplex": lambda: Simplex(value),
        "cloud": lambda: Cloud(value, period=entry.get("period"), log=_flag(entry, "log")),
        "choice": lambda: Choice(value, entry.get("weights")),
        "fidelity": lambda: Fidelity(value, costs=entry.get("costs")),
        "mesh": lambda: Mesh.read(folder / value),
    }
    return makers[kind]()


class Config:
    """A study's TOML file, read and checked.

    Beside study.toml, its runs are kept in study.sqlite and its model in study.npz.
    """

    def __init__(self, path: str, sites: Floats | None = None) -> None:
        """`sites` are those that a first run has just given for a range."""
        self.path, self.study_file = Path(path), Path(path).with_suffix(".sqlite")
        self.runs_folder = Path(os.path.abspath(path)).with_suffix(".runs")
        with self._at("top level"):
            with open(path, "rb") as file:
                text = "".join(read_lines(file, path))
            self._top = top = tomllib.loads(text)
            checked_section(top, [*_TOP_KEYS, *_GOALS, *_QUESTION_KEYS])
            is_complex = _flag(top, "complex")
        with self._at("outputs"):
            outputs = checked_texts(top.get("outputs"))
        with self._at("top level"):
            name = top.get("method", "interpolate")
            self.method = checked_method(
                name, top.get("transform"), outputs, top.get("noise"), top.get("bounds")
            )
            if is_complex and self.method.warps.needs_real_values:
                raise ValueError(
                    'transform = "log" and bounds need real outputs; leave them or complex out'
                )
        with self._at("directions"):
            if not (isinstance(top.get("directions"), dict) and top["directions"]):
                raise ValueError("expected a table such as [directions] x = { interval = [0, 1] }")
        directions, self._columns = {}, {}
        units: dict[str, str] = {}
        self.lacks_sites = False
        """Whether the ends of a range stand in for the sites that a first run will give."""
        with self._at("output_on"):
            names, axis = list(top["directions"]), top.get("output_on")
            axis = None if axis is None else names[position_of(axis, names, "directions")]
        for name, entry in top["directions"].items():
            with self._at(f"directions.{name}"):
                entry = self._with_sites(entry, sites) if name == axis else entry
                directions[name] = direction = _direction(entry, self.path.parent)
                columns = entry.get("columns") if isinstance(entry, dict) else None
                self._columns[name] = checked_texts(
                    columns or grid_space({name: direction}).coordinate_names()
                )
                if len(self._columns[name]) != direction.dim:
                    raise ValueError(f"columns must have {direction.dim} names, got {columns}")
                unit = entry.get("unit") if isinstance(entry, dict) else None
                units |= named_units(checked_unit(unit, self._columns[name]), self._columns[name])
        with self._at("output_on"):
            self.space, self.field = split_field(grid_space(directions), top.get("output_on"))
        self.all_inputs = [column for group in self._columns.values() for column in group]
        self.inputs = [column for name in self.space.names for column in self._columns[name]]
        self.axis = self._columns[axis] if axis else []
        """The columns of the direction on which a run gives its values."""
        self.outputs = run_layout(outputs, is_complex, self.field)
        """What one run gives."""
        with self._at("unit"):
            given = checked_unit(top.get("unit"), outputs)
            units |= named_units(given, [*self.all_inputs, *outputs])
        self.columns = ColumnNames(self.all_inputs, outputs, units)
        names = [name.casefold() for name in ("id", *self.all_inputs, *self.outputs.columns)]
        with self._at("top level"):
            if len(set(names)) < len(names) or any(name.isdecimal() for name in names):
                raise ValueError(
                    f"inputs and outputs need distinct names, not id or numbers; got {names[1:]}"
                )
            self._goal = checked_goal(self.space, self.field, *(top.get(key) for key in _GOALS))
            self.method = with_question(
                self.method, self._asked(), self.space, self.field, self.outputs.names, None
            )

    def _asked(self) -> dict[str, Any]:
        """The keywords of the question. The observations may be in a table beside the file."""
        asked = {key: self._top.get(key) for key in _QUESTION_KEYS}
        if isinstance(asked["observed"], str):
            path = os.fspath(self.path.parent / asked["observed"])
            asked["observed"] = observed_in(path, self.columns, ReadingOptions())
        return asked

    def _with_sites(self, entry: Any, sites: Floats | None) -> Any:
        """The entry of output_on, with a cloud in place of an interval."""
        entry = {"interval": entry} if isinstance(entry, list) else entry
        if not isinstance(entry, dict) or "interval" not in entry:
            return entry
        span = unwrap(_domain("interval", entry, self.path.parent))
        sites = stored_sites(span, self.study_file) if sites is None else sites
        self.lacks_sites = sites is None
        others = {key: value for key, value in entry.items() if key != "interval"}
        return others | {"cloud": [span.low, span.high] if sites is None else sites}

    @contextmanager
    def _at(self, key: str) -> Iterator[None]:
        """Put the file and the key in front of the message of an error."""
        try:
            yield
        except (ValueError, TypeError) as error:
            raise ValueError(f"{self.path}, {key}: {error}") from None

    def open_study(self, path: Path | None = None) -> SharedStudy:
        """The study beside the file, or at another `path`. It is made if there is none."""
        if self.lacks_sites:
            raise ValueError(
                f"{self.axis[0]} is a range, and gets its sites from the simulator's first run. "
                f"First: kernelgrid run {self.path}. Or list the sites, as in cloud = [0, 1, 2]."
            )
        return self._open(self._goal, path or self.study_file)

    def plan(self) -> SharedStudy:
        """A new study in memory. It is refused if the study beside the file would be."""
        goal = self._goal
        if self.study_file.is_file():
            with tempfile.TemporaryDirectory() as folder:
                copy = shutil.copyfile(self.study_file, Path(folder, self.study_file.name))
                try:
                    goal = self._open(goal, copy).state.goal
                except ValueError as error:
                    raise ValueError(str(error).replace(str(copy), str(self.study_file))) from None
        return self._open(goal, None)

    def _open(self, goal: Goal | None, path: Path | None) -> SharedStudy:
        study = open_study(self.space, self.field, goal, path, self.method)
        if study.state.runs.shape is not None:
            Convention(self.runs_folder, self.outputs.names, self.columns.units, {}).require_units()
        name_columns(study, self.columns)
        return study

    def runner(self, timeout: float | None, retries: int | None) -> Runner:
        """The study's simulator. A `timeout` or `retries` that is given overrides the file's."""
        table = self._top.get("simulator")
        if isinstance(table, dict):
            given = {"timeout": timeout, "retries": retries}
            table = table | {key: value for key, value in given.items() if value is not None}
        with self._at("simulator"):
            folder, outputs = self.runs_folder, self.outputs
            settings = SimulatorSettings(
                table, outputs.names, outputs.is_complex, folder.parent, folder, self.columns.units
            )
            return settings.runner(folder, self.space, self.inputs, self.field, self.axis)
