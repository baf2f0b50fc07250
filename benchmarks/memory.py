"""The peak memory of a fit, on grids of about 1e8 points. Each runs in a process of its own."""

import resource
from concurrent.futures import ProcessPoolExecutor

from common import Table, timed

import kernelgrid as kg

CASES = [("grid", 10, 9), ("dyadic", 20, 7), ("dyadic", 4, 19)]


def fit(sites, dim, level):
    grid = kg.SparseGrid([kg.Direction((0, 1), sites=sites)] * dim, level)
    seconds, _ = timed(grid.fit, lambda x: x[:, 0] * x[:, -1])
    peak, coefficients = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, 8 * grid.size
    ratio = f"{peak / coefficients:.2f}×"
    return sites, dim, level, f"{grid.size:,}", f"{seconds:.0f} s", f"{peak / 2**30:.2f} GiB", ratio


if __name__ == "__main__":
    columns = "Sites", "d", "Level", "Points", "Fit", "Peak", "Over the coefficients"
    table = Table("Peak memory of the whole process", *columns)
    for case in CASES:
        with ProcessPoolExecutor(1) as pool:
            table.row(*pool.submit(fit, *case).result())
