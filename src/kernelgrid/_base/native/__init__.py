"""Machine code and threads: Numba, explicit vector lanes, and the thread pool."""
