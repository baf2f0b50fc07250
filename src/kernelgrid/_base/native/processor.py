"""What the processor's vector registers hold, which decides how wide a loop's vectors should be."""

import numba
from llvmlite.binding import get_host_cpu_features


def _has_avx512() -> bool:
    """Whether Numba compiles for AVX-512.

    This follows Numba's own setting where there is one. Its cache is kept apart by that setting, so
    a loop from the cache has the widths that the caller expects.
    """
    chosen: str | None = getattr(numba.config, "CPU_FEATURES", None)
    if chosen is not None:
        return "+avx512f" in chosen.split(",")
    try:
        return bool(get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on this system.
        return False


HAS_AVX512 = _has_avx512()
REGISTER_LANES = 8 if HAS_AVX512 else 4
"""The doubles in one vector register. Arm's hold only two, but there are twice as many of them, so
a pair counts as one."""
