"""Compiling an FMU's shared library for this platform."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

_COMPILERS = ("cc", "gcc", "clang")
"""Those that are tried if the variable CC names none. They all take the same flags."""
_FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC")
"""None is for one processor, since the FMU may run on another."""
_SYSTEMS = {
    "linux": ("linux", "linux", ".so"),
    "darwin": ("darwin", "darwin", ".dylib"),
    "win32": ("win", "windows", ".dll"),
}
"""The name of each in FMI 2 and in FMI 3, and the suffix of its libraries."""
_ARCHITECTURES = {"amd64": "x86_64", "arm64": "aarch64", "i386": "x86", "i686": "x86"}
"""The names in FMI 3 of those that Python calls otherwise."""
_QUOTED = 500
"""The most characters of a compiler's complaint that are passed on."""


class NoBinaryError(Exception):
    """The library cannot be made here. The message says why."""


def library_path(fmi: int, identifier: str) -> str:
    """Where an FMU holds the library for this platform."""
    if sys.platform not in _SYSTEMS:
        raise NoBinaryError(f"FMI has no name for the platform {sys.platform}")
    short_name, name, suffix = _SYSTEMS[sys.platform]
    machine = platform.machine().lower()
    if fmi == 2:
        folder = f"{short_name}{64 if sys.maxsize > 2**32 else 32}"
    else:
        folder = f"{_ARCHITECTURES.get(machine, machine)}-{name}"
    return f"binaries/{folder}/{identifier}{suffix}"


def compile_library(source: Path, library: Path) -> None:
    compiler = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    compiler = compiler or [name for name in _COMPILERS if shutil.which(name)][:1]
    if not compiler:
        raise NoBinaryError(
            f"no C compiler was found ({', '.join(_COMPILERS)}, or the variable CC)"
        )
    library.parent.mkdir(parents=True)
    command = [*compiler, *_FLAGS, str(source), "-o", str(library), "-lm"]
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise NoBinaryError(f"the compiler {compiler[0]} did not start ({error})") from error
    if result.returncode or not library.is_file():
        library.unlink(missing_ok=True)
        complaint = result.stderr.strip()[:_QUOTED] or f"exit code {result.returncode}"
        raise NoBinaryError(f"the compiler {compiler[0]} failed ({complaint})")
