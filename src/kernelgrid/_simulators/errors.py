"""The error of a simulator. It stands alone, so that the command line can import it at no cost."""


class RunError(Exception):
    """The simulator failed."""
