"""Importing what only an extra installs."""

import importlib
from typing import Any

_PACKAGES = {"distributed": "dask[distributed]"}


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = _PACKAGES.get(module, module.partition(".")[0])
        raise ImportError(
            f'this needs the package {package}. Install it with: pip install "{package}" '
            f'(or, in a clone of kernelgrid: pip install ".[{extra}]")'
        ) from error
