"""A nested state as an `.npz` archive: a JSON header, and one `.npy` member for each array."""

import json
import math
import zipfile
from typing import IO, Any

import numpy as np

from kernelgrid._base.arrays import State

_HEADER = "header"
_INLINE = 32
"""Arrays of at most this many numbers go into the header, which is smaller than a member each."""


def write_archive(file: IO[bytes], state: State) -> None:
    members: dict[str, np.ndarray[Any, Any]] = {}

    def encode(array: Any) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        if array.size <= _INLINE and np.isfinite(array).all():
            whole = array.dtype.kind in "iu"
            return {"$ints" if whole else "$floats": array.ravel().tolist(), "shape": array.shape}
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
            with archive.open(info, "w", force_zip64=array.nbytes > 1 << 30) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_header(archive: zipfile.ZipFile) -> Any:
    """The state, with references in place of its arrays."""
    return json.loads(_read_member(archive, _HEADER).tobytes())


def read_archive(archive: zipfile.ZipFile) -> Any:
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
    info = archive.getinfo(f"{name}.npy")
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in "iuf" or math.prod(shape) * dtype.itemsize > info.file_size:
            raise ValueError(f"{name} is not the array of numbers that it claims to be")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
