"""A model behind an UM-Bridge server."""

import http.client
import json
import math
import re
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from kernelgrid._base.arrays import Values, brief
from kernelgrid._simulators.errors import RunError
from kernelgrid._simulators.results import LARGEST_RESULT
from kernelgrid._simulators.runner import Runner, TriedStudy
from kernelgrid._surrogate.value_layout import ValueLayout

_QUERY_TIMEOUT = 30
"""The seconds that a server may take to describe its model. It is a safety limit."""
_PATIENCE, _LEAST_PATIENCE = 20, 60.0
"""A request that has timed out is taken to occupy the server for at most so many time limits, or
seconds if that is more."""
_POLL = 0.02
"""The seconds between two looks at the clock, and at whether the study was stopped."""
_NOT_JSON = re.compile(rb"(?<=[\[,\s])(-?)(nan|inf)(?=[\],\s])")
"""What C and C++ print for a number that is not finite."""

_requests: dict[str, list[threading.Thread]] = defaultdict(list)
"""For each server, this process's unanswered requests in the order in which they were sent."""


class Bridge(Runner):
    """The model's input vectors, end to end, are the point.

    A server answers one request at a time, and cannot cancel any. So a request's time limit runs
    only once all that were sent before it are answered, also those that have timed out.
    """

    def __init__(
        self,
        url: str,
        name: str | None,
        config: dict[str, Any],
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
        if not isinstance(config, dict):
            raise ValueError(f"config must be a table such as {{ level = 2 }}, got {brief(config)}")
        self._url, self._config = url.rstrip("/"), config
        models = self._request("Info", "models", None)
        self._name = models[0] if name is None and len(models) == 1 else name
        if self._name not in models:
            raise ValueError(f"model must be one of {models}, which {url} offers; got {name!r}")
        self.signature = [
            str(self._name),
            *([json.dumps(config, sort_keys=True)] if config else []),
        ]
        self._sizes = self._request("InputSizes", "inputSizes", {})
        offered = sum(self._sizes), sum(self._request("OutputSizes", "outputSizes", {}))
        if offered != (dim, outputs.count):
            raise ValueError(
                f"the model has {offered[0]} inputs and {offered[1]} outputs, and the study "
                f"{dim} and {outputs.count}"
            )

    def _request(
        self,
        route: str,
        key: str,
        body: dict[str, Any] | None,
        seconds: float | None = _QUERY_TIMEOUT,
    ) -> Any:
        """The entry `key` of the server's answer. The request is a GET if `body` is None."""
        data = (
            None
            if body is None
            else json.dumps({"name": self._name, "config": self._config, **body}).encode()
        )
        request = urllib.request.Request(
            f"{self._url}/{route}", data, {"Content-Type": "application/json"}
        )
        try:
            with urllib.request.urlopen(request, timeout=seconds) as response:
                return json.loads(_NOT_JSON.sub(b"null", response.read(LARGEST_RESULT)))[key]
        except urllib.error.HTTPError as error:
            with error:
                said = error.read(300).decode(errors="replace")
            raise RunError(f"{request.full_url} answered {error.code}: {said}") from None
        except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError) as error:
            raise RunError(f"no UM-Bridge answer from {request.full_url}: {brief(error)}") from None

    def _run(self, point: list[float], run: int) -> list[float]:
        vectors = [part.tolist() for part in np.split(np.array(point), np.cumsum(self._sizes)[:-1])]
        answers: list[Any] = []
        queue = _requests[self._url]

        def ask() -> None:
            try:
                answers.append(self._request("Evaluate", "output", {"input": vectors}, None))
            except RunError as error:
                answers.append(error)
            finally:
                queue.remove(request)

        request = threading.Thread(target=ask, daemon=True)
        queue.append(request)
        earlier = list(queue)
        request.start()
        self._wait(request, earlier[: earlier.index(request)])
        if isinstance(answers[0], RunError):
            raise answers[0]
        try:
            values = [math.nan if x is None else float(x) for vector in answers[0] for x in vector]
        except (TypeError, ValueError):
            values = []
        if len(values) != self.outputs.count:
            raise RunError(
                f"{self._url} gave {brief(answers[0])}; expected {self.outputs.count} numbers"
            )
        return values

    def _wait(self, request: threading.Thread, earlier: list[threading.Thread]) -> None:
        limit, queue = self._timeout or math.inf, _requests[self._url]
        sent = begun = time.monotonic()
        patience = max(_PATIENCE * limit, _LEAST_PATIENCE) + limit * len(earlier)
        while request.is_alive():
            self._require_not_stopped()
            now = time.monotonic()
            if now - sent < patience and any(other in queue for other in earlier):
                begun = now
            if now - begun > limit:
                raise RunError(f"{self._url} gave no answer within the time limit of {limit:g} s")
            request.join(_POLL)

    def trial(self, point: list[float], show: Callable[[str], object], study: TriedStudy) -> Values:
        if study.takes_sites:
            self.sites_from_run(point, 0)
        show(f"Trying {point} on the model {self._name!r} of {self._url}")
        numbers = self._run(point, 0)
        show(f"Values: {brief(numbers)}")
        return self.outputs.read(numbers)
