"""Arrays that grow at their end."""

import numpy as np


def grown(array: np.ndarray, length: int) -> np.ndarray:
    """`array` with at least `length` rows, the new ones zero. It doubles, so growing is cheap."""
    if length <= len(array):
        return array
    larger = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger
