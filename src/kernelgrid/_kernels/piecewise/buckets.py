"""Finding the piece of a line in which a coordinate lies, in constant time.

The line is cut into equal *buckets*, most of which hold the start of one piece at most. So a
query's bucket names its piece, up to one comparison.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernelgrid._base.arrays import Floats, Ints, end_to_end, offsets_of
from kernelgrid._base.native.jit import inlined
from kernelgrid._base.native.lanes import Pointer, pointer
from kernelgrid._kernels.piecewise.splines import piece_at

_BUCKETS_PER_PIECE = 4
"""So most buckets hold the start of one piece at most."""


class PieceIndex(NamedTuple):
    """The pieces of several lines, which are numbered through."""

    starts: Floats
    """Where each piece begins. Each line ends with an infinite entry, which has a number too."""
    first_pieces: Ints
    """For each line, the number of its first piece."""
    buckets: Ints
    """For each bucket, the last piece that starts in an earlier one, or else the first."""
    first_buckets: Ints
    scales: Floats
    """For each line, the buckets in a unit of length."""

    @classmethod
    def of(cls, lines: Sequence[Floats]) -> "PieceIndex":
        """The index of lines with these ascending starts."""
        first_pieces = offsets_of([len(starts) + 1 for starts in lines])
        buckets, scales = [], []
        for starts, first in zip(lines, first_pieces, strict=False):
            count = _BUCKETS_PER_PIECE * len(starts)
            scales.append(count / (np.ptp(starts) or 1.0))
            of_starts = ((starts[1:] - starts[0]) * scales[-1]).astype(np.int64)
            buckets.append(first + of_starts.searchsorted(np.arange(count + 2)))
        return cls(
            end_to_end(np.append(starts, np.inf) for starts in lines),
            first_pieces,
            end_to_end(buckets, np.int64),
            offsets_of(list(map(len, buckets))),
            np.array(scales),
        )


LineSearch = tuple[Pointer, Pointer, float, float, float]
"""What `find_piece` needs of one line, so that a loop over queries keeps it in registers."""


@inlined
def line_search(index: PieceIndex, line: int) -> LineSearch:
    first = index.first_buckets[line]
    last_bucket = float(index.first_buckets[line + 1] - first - 2)
    origin = index.starts[index.first_pieces[line]]
    buckets = pointer(index.buckets[first:])
    return pointer(index.starts), buckets, origin, index.scales[line], last_bucket


@inlined
def find_piece(search: LineSearch, x: float) -> int:
    """The line's last piece that starts at or before x, or else its first."""
    starts, buckets, origin, scale, last_bucket = search
    bucket = int(min(max(0.0, (x - origin) * scale), last_bucket))
    piece: int = buckets[bucket]
    candidates = buckets[bucket + 1] - piece + 1
    if candidates > 2:
        return piece + piece_at(starts, piece, candidates, x)
    return piece + int(starts[piece + 1] <= x)
