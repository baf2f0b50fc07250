"""Settings for the tests and the docstring examples."""

import hashlib
import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# Numba notices a change to a cached loop, but not to a loop in another file that it calls.
_sources = [path.read_bytes() for path in sorted((Path(__file__).parent / "src").rglob("*.py"))]
_digest = hashlib.sha256(b"".join(s for s in _sources if b"_base.jit" in s or b"numba" in s))
os.environ.setdefault(
    "NUMBA_CACHE_DIR", str(Path(__file__).parent / ".numba_cache" / _digest.hexdigest()[:16])
)

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
