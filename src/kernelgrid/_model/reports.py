"""Where an old pickle looks for Sobol indices, and for the fit to a table."""

from kernelgrid._surrogate.results import Sobol, TableFit

__all__ = ["Sobol", "TableFit"]
