"""What the commands share with `main`: messages for people, and the error of a simulator."""

import sys


class RunError(Exception):
    """The simulator failed."""


def say(message: object) -> None:
    """Tell the user something. Standard output is kept for data."""
    print(message, file=sys.stderr, flush=True)
