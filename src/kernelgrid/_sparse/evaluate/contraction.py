"""The compiled walks over a prefix tree, which give values or the matrix of basis functions.

`tree.py` explains nodes, panels and tails. The compiled functions here are the loops of a `Job`,
which explains their first five arguments and their result.
"""

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.dots import Terms, dot, dot_pair
from kernelgrid._base.native.jit import compiled, inlined
from kernelgrid._base.native.lanes import (
    Rows,
    Width,
    any_below,
    as_rows,
    lane_minimum,
    pointer,
    prefetch,
    uniform,
    where_positive,
)
from kernelgrid._kernels.flat import FlatBases, Record
from kernelgrid._kernels.piecewise.polynomials import (
    TERMS,
    FlatPolynomials,
    across_queries,
    tabulate_polynomials,
)
from kernelgrid._kernels.piecewise.splines import piece_at
from kernelgrid._kernels.tabulation import (
    OUT_OF_ROWS,
    TermLists,
    as_term_lists,
    load_tile,
    tabulate,
)
from kernelgrid._kernels.tiles import job_steps, widen_job
from kernelgrid._sparse.evaluate.tree import Tree

_POLYNOMIALS_AHEAD = 16
"""Sorted tiles read each fibre from end to end, but in turns, which hides that from the processor.
So the next piece is fetched in advance, and at least so many polynomials: about one tile's."""


@inlined
def expand(node: Record, basis_rows: Rows, stack: Rows) -> int:
    """Put a node's products on the stack, and return how many there are."""
    source, target, inherited = stack + node.source, stack + node.target, node.inherited
    for i in range(node.count):
        factor = basis_rows[node.row + i]
        for a in range(inherited):
            target[i * inherited + a] = factor * source[a]
    return int(node.count * inherited)


@inlined
def begin_walk(tree: Tree, basis_rows: Rows, stack: Rows) -> None:
    """Put the empty product on the stack, and add the tails' products to the basis rows."""
    stack[0] = uniform(stack, 1.0)
    for n in range(len(tree.tails)):
        expand(tree.tails[n], basis_rows, basis_rows)


@inlined
def term_list(tree: Tree, lists: TermLists, k: int) -> Terms:
    """Term list k: the tree's if it is dense, and the tile's if it is local."""
    if len(tree.starts):
        starts = pointer(tree.starts)
        return pointer(tree.offsets), pointer(tree.rows), starts[k], starts[k + 1]
    return lists.function, lists.rows, lists.starts[k], lists.starts[k + 1]


@inlined
def _contract(
    tree: Tree, coefficients: Floats, basis_rows: Rows, lists: TermLists, stack: Rows, totals: Rows
) -> None:
    """Add the sum over all blocks of the tree to `totals`, with a row for each output."""
    outputs, data = coefficients.shape[1], pointer(coefficients)
    for n in range(len(tree.nodes)):
        node = tree.nodes[n]
        count, products = expand(node, basis_rows, stack), stack + node.target
        for p in range(node.first_panel, node.last_panel):
            panel = tree.panels[p]
            terms, stride = term_list(tree, lists, panel.terms), panel.stride * outputs
            for o in range(outputs):
                at = panel.start * outputs + o
                for a in range(0, count - 1, 2):
                    one, two = dot_pair(data, at + a * outputs, outputs, stride, terms, basis_rows)
                    totals[o] += one * products[a] + two * products[a + 1]
                if count & 1:
                    last = dot(data, at + (count - 1) * outputs, stride, terms, basis_rows)
                    totals[o] += last * products[count - 1]


@inlined
def _contract_fibres(
    tree: Tree,
    flat: FlatPolynomials,
    coefficients: Floats,
    tile: Rows,
    basis_rows: Rows,
    stack: Rows,
    totals: Rows,
) -> None:
    """Do as `_contract` for a tree whose panels are fibres of piecewise polynomials.

    Each piece that the tile meets is evaluated in all lanes, and counts in those that lie in it.
    """
    outputs, data, x = coefficients.shape[1], pointer(coefficients), tile[flat.column]
    edges, lowest = pointer(flat.edges), lane_minimum(x)
    for n in range(len(tree.nodes)):
        node = tree.nodes[n]
        count, products = expand(node, basis_rows, stack), stack + node.target
        ahead = max(count * outputs, _POLYNOMIALS_AHEAD) * TERMS
        for p in range(node.first_panel, node.last_panel):
            panel = tree.panels[p]
            first, last = flat.first_edges[panel.terms], flat.first_edges[panel.terms + 1] - 2
            edge = first + piece_at(edges, first, last - first + 1, lowest)
            are_left = uniform(x, 1.0)
            while any_below(0.0 - are_left, 0.0):
                start, end = edges[edge], edges[edge + 1]
                are_inside = where_positive(end - x, are_left) if edge < last else are_left
                are_left -= are_inside
                at = (panel.start + (edge - first) * count * TERMS) * outputs
                edge += 1
                if not any_below(0.0 - are_inside, 0.0):
                    continue
                t = where_positive(are_inside, (x - (start + end) / 2) * (2 / (end - start)))
                for o in range(outputs):
                    total = uniform(x, 0.0)
                    for a in range(count):
                        polynomial = at + (o * count + a) * TERMS
                        prefetch(data, polynomial + ahead)
                        prefetch(data, polynomial + ahead + TERMS // 2)
                        total += across_queries(data, polynomial, t) * products[a]
                    totals[o] += total * are_inside


def _value_steps(
    order: Ints, flat: FlatBases, polynomials: FlatPolynomials | None, coefficients: Floats
) -> float:
    """The interpreter reads a table for one query at a time, in about five steps a function."""
    functions = 0 if polynomials is None else int(polynomials.records["width"].sum())
    return job_steps(order, flat, coefficients) + 5 * functions * len(order)


@compiled(_value_steps, seconds=4, widen=widen_job)
def add_values(
    width: Width,
    order: Ints,
    row_memory: Floats,
    list_memory: Ints,
    capacity: int,
    flat: FlatBases,
    polynomials: FlatPolynomials | None,
    tree: Tree,
    dense_rows: int,
    points: Floats,
    coefficients: Floats,
    out: Floats,
) -> int:
    """Add the sum over the tree's blocks to `out`, at the points in `order`.

    Where `polynomials` is None, Numba leaves out the code for them.
    """
    basis_rows, lists = as_rows(row_memory, width), as_term_lists(list_memory, capacity)
    tile = basis_rows + capacity
    totals = tile + points.shape[1]
    stack = totals + out.shape[1]
    for start in range(0, len(order), len(width)):
        count = load_tile(width, points, order, start, tile)
        if tabulate(flat, tile, basis_rows, lists, dense_rows) == OUT_OF_ROWS:
            return start
        if polynomials is not None:
            tabulate_polynomials(polynomials, tile, basis_rows, stack)
        begin_walk(tree, basis_rows, stack)
        for o in range(out.shape[1]):
            totals[o] = uniform(stack, 0.0)
        has_fibres = False
        if polynomials is not None:
            has_fibres = len(polynomials.edges) > 0
            if has_fibres:
                _contract_fibres(tree, polynomials, coefficients, tile, basis_rows, stack, totals)
        if not has_fibres:
            _contract(tree, coefficients, basis_rows, lists, stack, totals)
        rows, results, outputs = pointer(order[start:]), pointer(out), out.shape[1]
        for o in range(outputs):
            for lane in range(count):
                results[rows[lane] * outputs + o] += totals[o, lane]
    return len(order)


@compiled(
    lambda width, order, flat, out: 5 * (len(order) * len(flat.reals) + out.size) / len(width),
    seconds=4,
)
def fill_design(
    width: Width,
    order: Ints,
    row_memory: Floats,
    list_memory: Ints,
    capacity: int,
    flat: FlatBases,
    tree: Tree,
    dense_rows: int,
    points: Floats,
    out: Floats,
) -> int:
    """Write each basis function of a dense tree (row) at all points (columns, in whole tiles)."""
    basis_rows, lists = as_rows(row_memory, width), as_term_lists(list_memory, capacity)
    tile = basis_rows + capacity
    stack = tile + points.shape[1]
    design, tiles = as_rows(out, width), out.shape[1] // len(width)
    for start in range(0, len(order), len(width)):
        load_tile(width, points, order, start, tile)
        if tabulate(flat, tile, basis_rows, lists, dense_rows) == OUT_OF_ROWS:
            return start
        begin_walk(tree, basis_rows, stack)
        column = design + order[start] // len(width)
        for n in range(len(tree.nodes)):
            node = tree.nodes[n]
            count, products = expand(node, basis_rows, stack), stack + node.target
            for p in range(node.first_panel, node.last_panel):
                for k in range(tree.starts[p], tree.starts[p + 1]):
                    factor, first = basis_rows[tree.rows[k]], tree.offsets[k]
                    for a in range(count):
                        column[(first + a) * tiles] = factor * products[a]
    return len(order)
