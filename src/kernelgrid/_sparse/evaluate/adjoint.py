"""The gradient, by reverse-mode differentiation of the walk over a prefix tree.

One walk gives the derivatives by all coordinates. An array named `d_x` holds the derivatives of one
output by the entries of `x`.
"""

from kernelgrid._base.arrays import Floats, Ints
from kernelgrid._base.native.dots import dot, dot_pair
from kernelgrid._base.native.jit import compiled, inlined, subroutine
from kernelgrid._base.native.lanes import Rows, Width, as_rows, pointer, uniform
from kernelgrid._kernels.flat import FlatBases, Record
from kernelgrid._kernels.tabulation import (
    OUT_OF_ROWS,
    TermLists,
    as_term_lists,
    load_tile,
    tabulate,
)
from kernelgrid._kernels.tiles import job_steps, widen_job
from kernelgrid._sparse.evaluate.contraction import begin_walk, expand, term_list
from kernelgrid._sparse.evaluate.tree import Tree


@inlined
def _expand_adjoint(
    node: Record, basis_rows: Rows, stack: Rows, d_basis_rows: Rows, d_stack: Rows
) -> None:
    """The adjoint of `expand`: pass the derivatives by a node's products on to their factors."""
    source, d_source, inherited = stack + node.source, d_stack + node.source, node.inherited
    for i in range(node.count):
        factor, total = basis_rows[node.row + i], d_basis_rows[node.row + i]
        for a in range(inherited):
            d_product = d_stack[node.target + i * inherited + a]
            d_source[a] += d_product * factor
            total += d_product * source[a]
        d_basis_rows[node.row + i] = total


@subroutine
def _differentiate(
    tree: Tree,
    coefficients: Floats,
    output: int,
    lists: TermLists,
    basis_rows: Rows,
    stack: Rows,
    d_basis_rows: Rows,
    d_stack: Rows,
) -> None:
    """Add to `d_basis_rows` the derivative of one output by each basis row."""
    outputs, data = coefficients.shape[1], pointer(coefficients)
    begin_walk(tree, basis_rows, stack)
    d_stack[0] = uniform(stack, 0.0)
    for n in range(len(tree.nodes)):
        node = tree.nodes[n]
        count = expand(node, basis_rows, stack)
        products = stack + node.target
        d_products = d_stack + node.target
        for a in range(count):
            d_products[a] = uniform(stack, 0.0)
        for p in range(node.first_panel, node.last_panel):
            panel = tree.panels[p]
            terms, stride = term_list(tree, lists, panel.terms), panel.stride * outputs
            at = panel.start * outputs + output
            for a in range(0, count - 1, 2):
                one, two = dot_pair(data, at + a * outputs, outputs, stride, terms, basis_rows)
                d_products[a] += one
                d_products[a + 1] += two
            if count & 1:
                d_products[count - 1] += dot(
                    data, at + (count - 1) * outputs, stride, terms, basis_rows
                )
            index, rows, first, last = terms
            for k in range(first, last):
                total, start = d_basis_rows[rows[k]], at + stride * index[k]
                for a in range(count):
                    total += data[start + a * outputs] * products[a]
                d_basis_rows[rows[k]] = total
        # A node's derivatives are complete once all its children have been visited.
        finished, next_parent = n, tree.nodes[n + 1].parent if n + 1 < len(tree.nodes) else -1
        while finished != next_parent:
            _expand_adjoint(tree.nodes[finished], basis_rows, stack, d_basis_rows, d_stack)
            finished = tree.nodes[finished].parent
    for n in range(len(tree.tails) - 1, -1, -1):
        _expand_adjoint(tree.tails[n], basis_rows, basis_rows, d_basis_rows, d_basis_rows)


@compiled(
    lambda order, flat, coefficients: 3 * job_steps(order, flat, coefficients),
    seconds=4,
    widen=widen_job,
)
def add_gradients(
    width: Width,
    order: Ints,
    row_memory: Floats,
    list_memory: Ints,
    capacity: int,
    flat: FlatBases,
    slopes: FlatBases,
    tree: Tree,
    dense_rows: int,
    stack_rows: int,
    points: Floats,
    coefficients: Floats,
    out: Floats,
) -> int:
    """Add the gradient of each output to `out`, of shape (points, outputs, unit coordinates).

    This is the loop of a `Job`. `slopes` has the bases of `flat` once for each coordinate of the
    largest direction, differentiated by that coordinate.
    """
    count, dim = len(flat.bases), points.shape[1]
    coordinates = len(slopes.bases) // count
    basis_rows, lists = as_rows(row_memory, width), as_term_lists(list_memory, capacity)
    d_basis_rows = basis_rows + capacity * (1 + coordinates)
    stack = d_basis_rows + capacity
    d_stack = stack + stack_rows
    tile = d_stack + stack_rows
    gradient = tile + dim
    for start in range(0, len(order), len(width)):
        queries = load_tile(width, points, order, start, tile)
        end = OUT_OF_ROWS
        # Copy 0 of the basis rows gets the values, and copy c the derivatives by coordinate c - 1.
        for c in range(1 + coordinates):
            flat_bases = flat
            if c:
                records = slopes.bases[(c - 1) * count : c * count]
                flat_bases = FlatBases(
                    records, slopes.terms, slopes.reals, slopes.ints, slopes.has_pieces
                )
            end = tabulate(flat_bases, tile, basis_rows + c * capacity, lists, dense_rows)
            if end == OUT_OF_ROWS:
                return start
        for output in range(out.shape[1]):
            for row in range(end):
                d_basis_rows[row] = uniform(basis_rows, 0.0)
            for c in range(dim):
                gradient[c] = uniform(basis_rows, 0.0)
            _differentiate(
                tree, coefficients, output, lists, basis_rows, stack, d_basis_rows, d_stack
            )
            for s in range(count):
                basis = flat.bases[s]
                first, last = basis.target, basis.target + basis.width
                if basis.lagrange < 0:
                    # The local bases share one direction, so the last takes the rows of all.
                    first, last = dense_rows, end if s == count - 1 else dense_rows
                for c in range(basis.dim):
                    slope, total = basis_rows + (1 + c) * capacity, gradient[basis.column + c]
                    for row in range(first, last):
                        total += d_basis_rows[row] * slope[row]
                    gradient[basis.column + c] = total
            for lane in range(queries):
                result = pointer(out[order[start + lane], output])
                for c in range(dim):
                    result[c] += gradient[c, lane]
    return len(order)
