"""Exported C beside the single-point call in Python, and the time that it takes to compile."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import Table, race, timed
from lookups import tabulated
from problems import borehole
from speed import dyadic, function, queries

import kernelgrid as kg

DRIVER = """
#include <stdio.h>
#include <time.h>
#include "model.h"
static double x[CALLS][MODEL_INPUTS], y[MODEL_OUTPUTS];
int main(void) {
    double best = 1e9;
    if (fread(x, sizeof x, 1, stdin) != 1) return 1;
    for (int round = 0; round < 9; round++) {
        clock_t start = clock();
        for (int i = 0; i < CALLS; i++)
            if (model(x[i], y)) return 1;
        double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
        best = seconds < best ? seconds : best;
    }
    printf("%g", best);
}
"""
CALLS = 500


def models():
    for dim, entries in [(1, 500), (3, 30), (4, 14), (3, 100)]:
        yield f"Table, {dim} × {entries}", kg.from_table(*tabulated(dim, entries)), dim
    for dim, level in [(2, 10), (3, 8), (6, 5), (50, 2), (10, 6), (10, 8)]:
        yield f"Grid, d = {dim}", dyadic(dim, level), dim
    x = queries(8, 300)
    for kind, y in [("ridge", function(x)), ("borehole", borehole((x + 1) / 2))]:
        yield f"Regression, {kind}, d = 8", kg.from_samples([(-1, 1)] * 8, x, y), 8


if __name__ == "__main__":
    columns = "Model", "Points", "Seconds to compile", "µs in C", "Times faster than Python"
    table = Table("Compiled with cc -O2", *columns)
    for name, model, dim in models():
        x = np.abs(queries(dim, CALLS))
        with tempfile.TemporaryDirectory() as folder:
            source, driver, program = (Path(folder, n) for n in ("model.c", "main.c", "main"))
            model.export(source)
            driver.write_text(DRIVER)
            command = ["cc", "-O2", f"-DCALLS={CALLS}", source, driver, "-lm", "-o", program]
            compiling, _ = timed(subprocess.check_call, command)
            ours = float(subprocess.check_output([program], input=x.tobytes()))
        (python,), _ = race(lambda model=model, x=x: list(map(model, x)), patience=1)
        size = f"{model.grid.size:,}" if "Regression" not in name else 300
        table.row(
            name, size, f"{compiling:.1f}", f"{ours / CALLS * 1e6:.2g}", f"{python / ours:.2g}"
        )
