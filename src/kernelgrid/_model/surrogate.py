"""Where an old pickle looks for a `Surrogate`."""

from kernelgrid._api import models
from kernelgrid._base.arrays import State


class Surrogate:
    """The pickle calls `_restore` with the state that the public class still takes."""

    @staticmethod
    def _restore(state: State) -> models.Surrogate:
        restored = models.Surrogate.__new__(models.Surrogate)
        restored.__setstate__(state)
        return restored
