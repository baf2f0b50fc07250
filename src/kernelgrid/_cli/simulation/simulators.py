"""Simulators that are not Python functions. Each takes a point with its run's id at the end."""

import contextlib
import difflib
import http.client
import json
import os
import re
import shutil
import signal
import subprocess
import urllib.error
import urllib.request
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Floats, Values, brief
from kernelgrid._cli.messages import RunError
from kernelgrid._cli.simulation.results import LARGEST_RESULT, read_result, tail
from kernelgrid._cli.values import ValueLayout
from kernelgrid._inputs.notation import Notation

_QUERY_TIMEOUT = 30
"""The seconds that a server may take to describe its model. It is a safety limit."""
_PLACEHOLDER = re.compile(r"\{([^{}:]+)(?::([<>+]?\d*(?:\.\d+)?[eEfgG]))?\}")
"""An input's name in braces, with an optional format for real numbers."""

_running: set[int] = set()
"""The leaders of the process groups of the runs under way."""


def _kill_group(leader: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


class _Simulator(ABC):
    """A simulator that is tried up to `tries` times, until it gives finite values."""

    signature: list[str]
    """What decides the results, as far as the study file can tell."""

    def __init__(self, outputs: ValueLayout, timeout: float | None, tries: int) -> None:
        self._outputs, self._timeout, self._tries = outputs, timeout, tries

    def __call__(self, numbered: Floats) -> Values:
        *point, run = numbered.tolist()
        for _ in range(self._tries - 1):
            with contextlib.suppress(RunError):
                if np.isfinite(values := self._try(point, int(run))).all():
                    return values
        return self._try(point, int(run))

    def _try(self, point: list[float], run: int) -> Values:
        if not self._tries:
            raise RunError("the study was stopped")
        return self._outputs.read(self._run(point, run))[0, ...]

    def stop(self) -> None:
        """End the runs under way in this process, and begin no more."""
        self._tries = 0
        for leader in list(_running):
            _kill_group(leader)

    @abstractmethod
    def _run(self, point: list[float], run: int) -> list[float]: ...


class Command(_Simulator):
    """A program that is started once for each run, in a new folder and without a shell.

    The inputs replace their placeholders in its arguments and in the template file.
    """

    def __init__(
        self,
        words: list[str],
        template: Path | None,
        result: str | None,
        folder: Path,
        inputs: dict[str, Notation],
        outputs: ValueLayout,
        timeout: float | None,
        tries: int,
    ) -> None:
        super().__init__(outputs, timeout, tries)
        self._result, self._folder, self._inputs = result, folder, inputs
        if result and (Path(result).is_absolute() or ".." in Path(result).parts):
            raise ValueError(f"result must be a file in the run's own folder, got {result!r}")
        # Runs have folders of their own, so files beside the study need their whole path.
        in_run_folder = {result, template.name if template else None}
        self._words = [
            str(folder.parent / word)
            if word not in in_run_folder and os.path.isfile(folder.parent / word)
            else word
            for word in words
        ]
        if not shutil.which(self._words[0]):
            raise ValueError(f"the command {words[0]!r} is not found, or is not executable")
        self._template = template and (
            template.name,
            template.read_bytes().decode(errors="surrogateescape"),
        )
        texts = [*words, self._template[1] if self._template else ""]
        self.signature = [*texts, result or ""]
        _require_placeholders(inputs, texts)

    def _run(self, point: list[float], run: int) -> list[float]:
        pairs = zip(self._inputs.items(), point, strict=True)
        values = {name: notation.write(np.array([x]))[0] for (name, notation), x in pairs}
        folder = self._folder / f"{run:06d}"
        folder.mkdir(parents=True, exist_ok=True)
        log, result = folder / "run.log", folder / (self._result or "stdout.txt")
        result.unlink(missing_ok=True)  # An earlier try may have left one.
        if self._template:
            name, text = self._template
            (folder / name).write_bytes(_fill(text, values).encode(errors="surrogateescape"))
        fault = self._execute([_fill(word, values) for word in self._words], folder, log)
        if fault or not result.is_file():
            last = " ".join(tail(log, 300).splitlines()[-1:])
            raise RunError(f"run {run} {fault or f'wrote no {result.name}'}. {log} ends: {last}")
        return read_result(result, self._outputs.columns, self._outputs.count)

    def _execute(self, words: list[str], folder: Path, log: Path) -> str | None:
        """Run the command in `folder`. Returns what went wrong, or None."""
        with log.open("ab", buffering=0) as errors, (folder / "stdout.txt").open("wb") as out:
            errors.write(f"command: {words}\n".encode())
            try:
                # A new session makes a process group, so its children can be ended with it.
                process = subprocess.Popen(
                    words,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                raise RunError(f"cannot start {words[0]}: {error}") from None
            return self._wait(process)

    def _wait(self, process: subprocess.Popen[bytes]) -> str | None:
        """Wait up to the time limit, then end the group. Returns what went wrong, or None."""
        _running.add(process.pid)
        try:
            status = process.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return f"passed its time limit of {self._timeout:g} s"
        finally:
            _kill_group(process.pid)
            _running.discard(process.pid)
            process.wait()
        return f"ended with status {status}" if status else None


def _fill(text: str, values: dict[str, float | str]) -> str:
    """Put in the values for their placeholders. Other braces stay as they are."""
    return _PLACEHOLDER.sub(
        lambda m: format(values[m[1]], m[2] or "") if m[1] in values else m[0], text
    )


def _require_placeholders(inputs: dict[str, Notation], texts: list[str]) -> None:
    """Refuse an input that would never reach the simulator, and a number's format on text."""
    matches = [match for text in texts for match in _PLACEHOLDER.finditer(text)]
    for match in matches:
        if match[2] and match[1] in inputs and inputs[match[1]].is_text:
            raise ValueError(
                f"{match[0]} has a number's format, but is text. Write {{{match[1]}}}."
            )
    used = {match[1] for match in matches}
    name = next((name for name in inputs if name not in used), None)
    if name is None:
        return
    if any(f"{{{name}:" in text for text in texts):
        raise ValueError(
            f"{{{name}:...}} has a format that is not for real numbers; expected one that "
            f"ends in e, f or g, such as {{{name}:.0f}} or {{{name}:12.5E}}"
        )
    near = difflib.get_close_matches(name, used - set(inputs), n=1)
    hint = f" It has {{{near[0]}}}." if near else ""
    raise ValueError(f"neither the command nor the template has {{{name}}}.{hint}")


class Bridge(_Simulator):
    """A model behind an UM-Bridge server. Its input vectors, end to end, are the point."""

    def __init__(
        self,
        url: str,
        name: str | None,
        dim: int,
        outputs: ValueLayout,
        timeout: float | None,
        tries: int,
    ) -> None:
        super().__init__(outputs, timeout, tries)
        if not str(url).startswith(("http://", "https://")):
            raise ValueError(
                f"umbridge must be an address such as http://localhost:4242, got {url!r}"
            )
        self._url = url.rstrip("/")
        models = self._request("Info", "models", None)
        self._name = models[0] if name is None and len(models) == 1 else name
        if self._name not in models:
            raise ValueError(f"model must be one of {models}, which {url} offers; got {name!r}")
        self.signature = [str(self._name)]
        self._sizes = self._request("InputSizes", "inputSizes", {})
        offered = sum(self._sizes), sum(self._request("OutputSizes", "outputSizes", {}))
        if offered != (dim, outputs.count):
            raise ValueError(
                f"the model has {offered[0]} inputs and {offered[1]} outputs, and the study "
                f"{dim} and {outputs.count}"
            )

    def _request(self, route: str, key: str, body: dict[str, Any] | None) -> Any:
        """The entry `key` of the server's answer. The request is a GET if `body` is None."""
        data = (
            None
            if body is None
            else json.dumps({"name": self._name, "config": {}, **body}).encode()
        )
        request = urllib.request.Request(
            f"{self._url}/{route}", data, {"Content-Type": "application/json"}
        )
        try:
            with urllib.request.urlopen(
                request, timeout=self._timeout if body else _QUERY_TIMEOUT
            ) as response:
                return json.loads(response.read(LARGEST_RESULT))[key]
        except urllib.error.HTTPError as error:
            with error:
                raise RunError(
                    f"{request.full_url} answered {error.code}: "
                    f"{error.read(300).decode(errors='replace')}"
                ) from None
        except (OSError, http.client.HTTPException, ValueError, KeyError) as error:
            raise RunError(f"no UM-Bridge answer from {request.full_url}: {brief(error)}") from None

    def _run(self, point: list[float], run: int) -> list[float]:
        vectors = [part.tolist() for part in np.split(np.array(point), np.cumsum(self._sizes)[:-1])]
        return [
            value
            for vector in self._request("Evaluate", "output", {"input": vectors})
            for value in vector
        ]
