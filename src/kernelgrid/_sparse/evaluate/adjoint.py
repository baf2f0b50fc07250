"""The gradient, by walking the tree in reverse mode: its cost does not grow with the dimension."""

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.dots import dot, dot_pair
from kernelgrid._base.native.jit import compiled, inlined, subroutine
from kernelgrid._base.native.lanes import Rows, Width, as_rows, pointer, uniform
from kernelgrid._kernels.packing import FlatBases, Record
from kernelgrid._kernels.tabulation import FULL, Lists, as_lists, load_tile, tabulate
from kernelgrid._sparse.evaluate.contraction import begin_walk, expand, terms_of
from kernelgrid._sparse.evaluate.tree import Tree


@inlined
def _retract(node: Record, table: Rows, stack: Rows, d_table: Rows, d_stack: Rows) -> None:
    """The adjoint of `expand`. A name with d_ holds the derivatives of the sum by that array."""
    source, d_source, inherited = stack + node.source, d_stack + node.source, node.inherited
    for i in range(node.count):
        factor, total = table[node.row + i], d_table[node.row + i]
        for a in range(inherited):
            own = d_stack[node.target + i * inherited + a]
            d_source[a] += own * factor
            total += own * source[a]
        d_table[node.row + i] = total


@subroutine
def _differentiate(
    tree: Tree,
    coefficients: Floats,
    output: int,
    lists: Lists,
    table: Rows,
    stack: Rows,
    d_table: Rows,
    d_stack: Rows,
) -> None:
    """Add to `d_table` the derivative of one output by each row of the table."""
    outputs, data = coefficients.shape[1], pointer(coefficients)
    begin_walk(tree, table, stack)
    d_stack[0] = uniform(stack, 0.0)
    for n in range(len(tree.nodes)):
        node = tree.nodes[n]
        count = expand(node, table, stack)
        products = stack + node.target
        d_products = d_stack + node.target
        for a in range(count):
            d_products[a] = uniform(stack, 0.0)
        for p in range(node.first_panel, node.last_panel):
            panel = tree.panels[p]
            terms, stride = terms_of(tree, lists, panel.terms), panel.stride * outputs
            at = panel.start * outputs + output
            for a in range(0, count - 1, 2):
                one, two = dot_pair(data, at + a * outputs, outputs, stride, terms, table)
                d_products[a] += one
                d_products[a + 1] += two
            if count & 1:
                d_products[count - 1] += dot(data, at + (count - 1) * outputs, stride, terms, table)
            index, rows, first, last = terms
            for k in range(first, last):
                total, start = d_table[rows[k]], at + stride * index[k]
                for a in range(count):
                    total += data[start + a * outputs] * products[a]
                d_table[rows[k]] = total
        # Leave every node that has no more children.
        finished, next_parent = n, tree.nodes[n + 1].parent if n + 1 < len(tree.nodes) else -1
        while finished != next_parent:
            _retract(tree.nodes[finished], table, stack, d_table, d_stack)
            finished = tree.nodes[finished].parent
    for n in range(len(tree.tails) - 1, -1, -1):
        _retract(tree.tails[n], table, table, d_table, d_table)


@compiled
def add_gradients(
    width: Width,
    order: Ints,
    rows: Floats,
    buffer: Ints,
    capacity: int,
    pack: FlatBases,
    slopes: FlatBases,
    tree: Tree,
    dense_rows: int,
    stack_rows: int,
    points: Floats,
    coefficients: Floats,
    out: Floats,
) -> int:
    """Add the gradient of each output to `out`, of shape (points, outputs, unit coordinates).

    `slopes` has the spans of `pack` once for each coordinate of the largest direction, with the
    derivative by that coordinate.
    """
    count, dim = len(pack.spans), points.shape[1]
    coordinates = len(slopes.spans) // count
    table, lists = as_rows(rows, width), as_lists(buffer, capacity)
    d_table = table + capacity * (1 + coordinates)
    stack = d_table + capacity
    d_stack = stack + stack_rows
    tile = d_stack + stack_rows
    gradient = tile + dim
    for start in range(0, len(order), len(width)):
        queries = load_tile(width, points, order, start, tile)
        end = FULL
        for c in range(1 + coordinates):
            own = (
                FlatBases(
                    slopes.spans[(c - 1) * count : c * count],
                    slopes.terms,
                    slopes.reals,
                    slopes.ints,
                )
                if c
                else pack
            )
            end = tabulate(own, tile, table + c * capacity, lists, dense_rows)
            if end == FULL:
                return start
        for output in range(out.shape[1]):
            for row in range(end):
                d_table[row] = uniform(table, 0.0)
            for c in range(dim):
                gradient[c] = uniform(table, 0.0)
            _differentiate(tree, coefficients, output, lists, table, stack, d_table, d_stack)
            for s in range(count):
                span = pack.spans[s]
                first, last = span.target, span.target + span.width
                if span.lagrange < 0:  # All local spans are of one direction: take them together.
                    first, last = dense_rows, end if s == count - 1 else dense_rows
                for c in range(span.dim):
                    slope, total = table + (1 + c) * capacity, gradient[span.column + c]
                    for row in range(first, last):
                        total += d_table[row] * slope[row]
                    gradient[span.column + c] = total
            for lane in range(queries):
                result = pointer(out[order[start + lane], output])
                for c in range(dim):
                    result[c] += gradient[c, lane]
    return len(order)
