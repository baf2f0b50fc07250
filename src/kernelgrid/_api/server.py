"""A model as an UM-Bridge server: protocol 1.0, with one input vector and one output vector."""

import json
import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from kernelgrid._api.models import Surrogate
from kernelgrid._base.arrays import Floats, brief, finite_array, whole_number
from kernelgrid._base.caller import option
from kernelgrid._base.facade import unwrap
from kernelgrid._inputs.space import Outside
from kernelgrid._surrogate.derivatives import has_gradient
from kernelgrid._surrogate.value_layout import model_layout

LARGEST_REQUEST = 1 << 20
"""The most bytes in the body of a request. It is a safety limit."""


class _RefusalError(Exception):
    """A refused request. Its arguments are the HTTP status, the protocol's type of error, and a
    message.
    """


def _vector(value: object, what: str, shape: tuple[int, ...]) -> Floats:
    vector = finite_array(value, what)
    if vector.shape != shape:
        raise ValueError(f"{what} must have the shape {list(shape)}, got {list(vector.shape)}")
    return vector


class _Service:
    """Answers UM-Bridge requests about one model, apart from HTTP."""

    def __init__(self, model: Surrogate, name: str, outside: Outside) -> None:
        self._model, self.name, self._outside = model, name, outside
        inner = unwrap(model)
        self._layout = model_layout(inner)
        self._dim, self._outputs = inner.space.dim, self._layout.count
        self._smooth = has_gradient(inner.approximant)

    def answer(self, route: str, request: Any) -> dict[str, Any]:
        if not isinstance(request, dict):
            raise ValueError(f"expected a JSON object, got {brief(request)}")
        if request.get("name") != self.name:
            raise _RefusalError(
                400,
                "ModelNotFound",
                f"the model here is {self.name!r}, not {brief(request.get('name'))}",
            )
        support = {
            "Evaluate": True,
            "Gradient": self._smooth,
            "ApplyJacobian": self._smooth,
            "ApplyHessian": False,
        }
        facts: dict[str, dict[str, Any]] = {
            "InputSizes": {"inputSizes": [self._dim]},
            "OutputSizes": {"outputSizes": [self._outputs]},
            "ModelInfo": {"support": support},
        }
        if route in facts:
            return facts[route]
        if not support.get(route):
            raise _RefusalError(
                400 if route in support else 404,
                "UnsupportedFeature",
                f"{brief(route)} is not offered",
            )
        x = _vector(request.get("input"), "input", (1, self._dim))
        if route == "Evaluate":
            return {"output": self._layout.write(self._model(x, outside=self._outside)).tolist()}
        for key in ("inWrt", "outWrt"):
            whole_number(request.get(key), key, 0, 0)
        gradient = self._layout.write(self._model.gradient(x, outside=self._outside))
        jacobian = gradient.reshape(self._outputs, self._dim)
        if route == "Gradient":
            sensitivity = _vector(request.get("sens"), "sens", (self._outputs,))
            return {"output": (sensitivity @ jacobian).tolist()}
        return {"output": (jacobian @ _vector(request.get("vec"), "vec", (self._dim,))).tolist()}


def make_server(
    model: Surrogate, host: str, port: int, name: str, outside: Outside
) -> ThreadingHTTPServer:
    """A server for the model that is bound to its port, but not yet serving."""
    service = _Service(model, name, outside)

    class Handler(BaseHTTPRequestHandler):
        """Translates between HTTP and the service."""

        timeout = 30

        def _send(self, status: int, body: dict[str, Any]) -> None:
            data = json.dumps(body, allow_nan=False).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
            self.wfile.write(data)

        def _refuse(self, status: int, kind: str, message: str) -> None:
            self._send(status, {"error": {"type": kind, "message": message}})

        def do_GET(self) -> None:
            if self.path.strip("/") == "Info":
                self._send(200, {"protocolVersion": 1.0, "models": [name]})
            else:
                self._refuse(404, "UnsupportedFeature", "this is an UM-Bridge server; try /Info")

        def do_POST(self) -> None:
            try:
                size = int(self.headers.get("Content-Length", "-1"))
                if not 0 <= size <= LARGEST_REQUEST:
                    message = f"a request needs a Content-Length of at most {LARGEST_REQUEST:,}"
                    raise _RefusalError(413 if size > 0 else 411, "InvalidInput", message)
                self._send(
                    200, service.answer(self.path.strip("/"), json.loads(self.rfile.read(size)))
                )
            except _RefusalError as refusal:
                self._refuse(*refusal.args)
            except (ValueError, OverflowError, RecursionError) as error:
                self._refuse(400, "InvalidInput", str(error))

        def log_message(self, format: str, *args: Any) -> None:
            """Log nothing, since a sampler makes millions of requests."""

    class Server(ThreadingHTTPServer):
        """A server for IPv4 or IPv6, with a queue for many simultaneous clients."""

        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        request_queue_size = 128

    return Server((host, whole_number(port, option("port"), 0, 65535)), Handler)
