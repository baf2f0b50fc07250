"""Importing optional dependencies."""

import importlib
from typing import Any

_PACKAGES = {"distributed": "dask[distributed]", "sklearn": "scikit-learn"}
"""What to install, for the modules whose package has another name."""


def require(module: str, extra: str) -> Any:
    """Import a module, or say how to install it. `extra` is kernelgrid's extra that has it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = _PACKAGES.get(top := module.partition(".")[0], top)
        raise ImportError(
            f'this needs the package {package}. Install it with: pip install "{package}" '
            f'(or, in a clone of kernelgrid: pip install ".[{extra}]")'
        ) from error
