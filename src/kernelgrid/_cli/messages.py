"""Messages for people."""

import sys


def say(message: object) -> None:
    """Tell the user something. Standard output is kept for data."""
    print(message, file=sys.stderr, flush=True)


_OPTIONS = {
    'transform="log"': "--transform log",
    "Leave the transform out": "Leave --transform out",
    "tol must": "--tol must",
    "got tol=": "got --tol ",
    "a monotone model": "--monotone",
    "noise is 0": "--noise is 0",
    "Leave noise out": "Give --noise without a number",
    "noise must be None to learn it, or standard deviations": "--noise must be a standard "
    "deviation",
    "Build it with Direction(..., kernel=Wendland(k=1)).": "Fit it with --noise for a smooth "
    "model.",
}
"""The library's words for its arguments, and those of `fit` and `eval`. A study's keys are the
same."""


def in_options(message: object, command: str) -> str:
    """A message of the library, with the command's options in place of Python's arguments."""
    text = str(message)
    for argument, option in _OPTIONS.items() if command in ("fit", "eval") else ():
        text = text.replace(argument, option)
    return text
