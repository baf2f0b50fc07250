"""Repeat the paper's three experiments, and set the figures beside its own.

A large case runs in a process of its own. Each is kept when it ends, so a stopped run resumes.
"""

import argparse
import json
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cube
import genz
import matplotlib.pyplot as plt
import mixed

NEEDS = "The full run needs 14 GiB of memory and 10 to 60 minutes on two cores."
COMPARED = "Points", "Paper", "Error", "Paper", "Ratio"


def measure(function, arguments):
    start = time.perf_counter()
    result = function(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return {**result, "seconds": time.perf_counter() - start, "GiB": peak / 2**30}


class Cases:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def __call__(self, function, *arguments, large=False):
        name = "-".join([function.__module__, function.__name__, *map(str, arguments)])
        path = self.folder / f"{name}.json"
        if not path.exists():
            print(f"running {name}", file=sys.stderr, flush=True)
            if large:
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    result = pool.submit(measure, function, arguments).result()
            else:
                result = {**measure(function, arguments), "GiB": None}
            path.with_suffix(".tmp").write_text(json.dumps(result))
            path.with_suffix(".tmp").replace(path)
        return json.loads(path.read_text())


def table(title, columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return f"## {title}\n\n" + "".join("| " + " | ".join(map(str, row)) + " |\n" for row in lines)


def beside(result, paper):
    return [f"{result['error']:.1e}", f"{paper:.1e}", f"{result['error'] / paper:.2f}"]


def cost(result):
    return f"{result['seconds']:.0f} s" + (f", {result['GiB']:.1f} GiB" if result["GiB"] else "")


def curve(ax, label, results, paper):
    (line,) = ax.loglog(
        [r["points"] for r in results], [r["error"] for r in results], "o-", label=label
    )
    ax.loglog(*zip(*paper, strict=True), "x:", color=line.get_color())


def run_cube(case, full, ax):
    rows = []
    for dim, paper in cube.PAPER_ERRORS.items():
        results = [case(cube.error, dim, t) for t in range(8)]
        curve(
            ax,
            f"d = {dim}",
            results,
            [(r["points"], e) for r, e in zip(results, paper, strict=True)],
        )
        rows += [[dim, t, f"{r['points']:,}", *beside(r, paper[t])] for t, r in enumerate(results)]
    yield table("f = 1 on the cube", ["d", "T", "Points", "Error", "Paper", "Ratio"], rows)
    size = (12, 8 if full else 5)
    r, paper = case(cube.timing, *size, large=True), cube.PAPER_SECONDS[size]
    times = [f"{t:.3g} s" for t in (r["setup"], paper[0], r["evaluation"], paper[1])]
    columns = ["d", "T", "Points", "Set-up", "Paper", "One evaluation", "Paper", "Over a NumPy sum"]
    yield table(
        "One evaluation",
        columns,
        [[*size, f"{r['points']:,}", *times, f"{r['evaluation'] / r['sum']:.1f}"]],
    )


def run_mixed(case, full, ax):
    rows = []
    for strategy, paper in mixed.PAPER.items():
        results = [
            case(mixed.error, strategy, t, 100, large=t > 4) for t in range(1, 7 if full else 4)
        ]
        curve(ax, strategy, results, paper)
        for t, (points, error) in enumerate(paper, 1):
            measured = (
                [*beside(r, error), f"{r['corners']:.1e}", cost(r)]
                if t <= len(results) and (r := results[t - 1])
                else [""] * 5
            )
            rows.append([strategy, t, f"{mixed.count(strategy, t):,}", f"{points:,}", *measured])
    columns = ["Weights", "T", *COMPARED, "At the corners", "Cost"]
    yield table("Interval, disk and cube", columns, rows)
    narrow = [
        [t, *beside(case(mixed.error, "accuracy", t, 25), mixed.PAPER["accuracy"][t - 1][1])]
        for t in (1, 2, 3)
    ]
    yield table("The same with 25 neighbours in the cube", ["T", "Error", "Paper", "Ratio"], narrow)


def run_genz(case, full, ax):
    results = [case(genz.error, t, large=t > 8) for t in range(1, 12 if full else 7)]
    curve(ax, "d = 10", results, genz.PAPER)
    rows = [
        [t, f"{genz.count(t):,}", f"{points:,}"] + [""] * 6
        for t, (points, _) in enumerate(genz.PAPER, 1)
    ]
    for row, r, (_, error) in zip(rows, results, genz.PAPER, strict=False):
        row[3:] = *beside(r, error), f"{r['independent']:.1e}", f"{r['deviation']:.0e}", cost(r)
    columns = ["T", *COMPARED, "On independent points", "From the separable form", "Cost"]
    yield table("Genz oscillatory", columns, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help=f"every size in the paper. {NEEDS}")
    parser.add_argument("--output", type=Path, default=Path("output/paper"))
    options = parser.parse_args()
    if options.full:
        print(NEEDS, f"Finished cases are kept in {options.output}.", file=sys.stderr)
    # A case has the machine to itself, though it runs in a child process.
    os.environ.setdefault("KERNELGRID_THREADS", str(os.cpu_count()))
    case, report = Cases(options.output / "cases"), []
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
    titles = "f = 1 on the cube", "Interval, disk and cube", "Genz oscillatory"
    for run, ax, title in zip((run_cube, run_mixed, run_genz), axes, titles, strict=True):
        for text in run(case, options.full, ax):
            print(text, flush=True)
            report.append(text)
        ax.plot([], [], "x:", color="gray", label="the paper")
        ax.set(title=title, xlabel="points", ylabel="maximum error")
        ax.legend()
    figure.savefig(options.output / "paper.png", dpi=90)
    (options.output / "paper.md").write_text("\n".join(report))
    print(f"Wrote paper.md and paper.png in {options.output}")


if __name__ == "__main__":
    main()
