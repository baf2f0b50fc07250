"""Where an old pickle looks for the runs of an exception."""

from kernelgrid._study.calls import Runs

__all__ = ["Runs"]
