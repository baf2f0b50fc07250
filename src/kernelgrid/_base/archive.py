"""Saving a nested state as an `.npz` archive, and reading it back without pickle.

The state is written as a JSON header. Each large array becomes an `.npy` member, to which the
header refers by name.
"""

import json
import math
import zipfile
from typing import IO, Any

import numpy as np

from kernelgrid._base.arrays import State

_HEADER = "header"
_INLINE = 32
"""Arrays of at most this many numbers go into the header, which saves the overhead of a member.
Readers accept either form.
"""
_ZIP64_BYTES = 1 << 30
"""Larger members are written as ZIP64. This is a safety limit, well below the 2 GiB at which
`zipfile` requires that format.
"""


def write_archive(file: IO[bytes], state: State) -> None:
    """Write `state` to an open binary file."""
    members: dict[str, np.ndarray[Any, Any]] = {}

    def encode(array: Any) -> Any:
        """Return the JSON form of a NumPy value, and set a large array aside as a member."""
        if isinstance(array, np.generic):
            return array.item()
        if array.size <= _INLINE and np.isfinite(array).all():
            is_integer = array.dtype.kind in "iu"
            key = "$ints" if is_integer else "$floats"
            return {key: array.ravel().tolist(), "shape": array.shape}
        name = f"array{len(members)}"
        members[name] = array
        return {"$member": name}

    header = json.dumps(state, default=encode, allow_nan=False, separators=(",", ":"))
    members[_HEADER] = np.frombuffer(header.encode(), dtype=np.uint8)
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            info = zipfile.ZipInfo(f"{name}.npy")
            if array.dtype.kind != "f":  # Floats hardly compress.
                info.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(info, "w", force_zip64=array.nbytes > _ZIP64_BYTES) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_header(archive: zipfile.ZipFile) -> Any:
    """Read the state without its arrays; the JSON forms stand in their place."""
    return json.loads(_read_member(archive, _HEADER).tobytes())


def read_archive(archive: zipfile.ZipFile) -> Any:
    """Read the whole state. Its arrays come back as float64 or int64."""

    def decode(node: State) -> Any:
        if "$member" in node:
            array = _read_member(archive, node["$member"])
            return array.astype(np.float64 if array.dtype.kind == "f" else np.int64, copy=False)
        for key, dtype in (("$ints", np.int64), ("$floats", np.float64)):
            if key in node:
                return np.array(node[key], dtype=dtype).reshape(node["shape"])
        return node

    return json.loads(_read_member(archive, _HEADER).tobytes(), object_hook=decode)


def _read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray[Any, Any]:
    """Read one array. Its header is checked first, so that a damaged file cannot ask for more
    memory than the member's stated size.
    """
    info = archive.getinfo(f"{name}.npy")
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in "iuf" or math.prod(shape) * dtype.itemsize > info.file_size:
            raise ValueError(f"{name} is not the array of numbers that it claims to be")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
