"""Where an old pickle looks for a `SparseGrid`."""

from kernelgrid._api import models
from kernelgrid._base.arrays import State


class SparseGrid:
    """The pickle calls `_restore` with the state that the public class still takes."""

    @staticmethod
    def _restore(state: State) -> models.SparseGrid:
        restored = models.SparseGrid.__new__(models.SparseGrid)
        restored.__setstate__(state)
        return restored
