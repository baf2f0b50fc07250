"""`kernelgrid serve` offers a model over UM-Bridge."""

import argparse

from kernelgrid._api.models import load
from kernelgrid._api.server import make_server
from kernelgrid._cli.messages import say


def serve(options: argparse.Namespace) -> None:
    model = load(options.model)
    with make_server(model, options.host, options.port, options.name, options.outside) as server:
        say(f"Serving {options.name!r} at http://{options.host}:{server.server_port}")
        server.serve_forever()
