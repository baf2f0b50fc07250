/* A surrogate made by kernelgrid. The header says how to call it.
 *
 * The file has three parts: types, the model's arrays, and the code that evaluates them. A point is
 * first mapped to unit coordinates. There the model has one of three forms: a tensor product of
 * splines, a sparse grid, or a regression. All working memory is on the stack.
 */

#include <math.h>

#include "@header"

/* @sizes */

#define KG_PI 3.14159265358979323846

enum { KG_LINEAR, KG_LOGARITHM, KG_CIRCLE, KG_SPHERE, KG_SIMPLEX };

/* One direction: the test of whether a point is inside, and the map to unit coordinates. */
typedef struct {
    int column, unit_column, dim, chart;
    const double *least, *most;     /* The bounds with room for rounding. */
    const double *lower, *upper;    /* The exact bounds. */
    const double *centre, *radius;  /* Those of the chart. */
    double nearest, farthest;       /* The distance from the centre, in radii. */
    int choices;
    const double *values;           /* Those of a choice, ascending. */
    int normals;
    const double *planes;           /* For a flat cloud: each normal, and its height. */
    double slack;                   /* The room for rounding, of a choice, a plane or a sum of shares. */
} kg_input;

enum { KG_NONE, KG_LOG, KG_NEGATIVE_LOG, KG_ASINH };

/* The model's number for an output y is y, log(y), -log(-y) or asinh(y / scale). */
typedef struct {
    int kind;
    double scale;
    double low, high;               /* The bounds, to which y is clipped. */
} kg_warp;

/* @if spline */
/* The splines of one axis. Each piece has a polynomial for each of its `terms` functions. */
typedef struct {
    int column, dim, terms, stride, pieces;
    const double *starts;
    const int *offsets;             /* What each piece adds to the position of a coefficient. */
    const double *polynomials;      /* By piece, function and power. */
} kg_axis;
/* @end */

/* @if grid */
enum { KG_KERNELS, KG_SPLINES, KG_ELEMENTS };

/* The functions of one level of one direction. Most fields are positions in `reals` or `ints`. */
typedef struct {
    int column, target, shift, dim, kind;
    int sites, centres, boxes, edges, leaves, first_term, last_term;
    int monomials, recurrence, derivative;
    int size, pieces, order, geometry, functions, polynomials;
    int lagrange, width;
    double radius;
} kg_basis;

/* One summand of a kernel or its derivative: base(r)^power factor(r), times direction cosines. */
typedef struct {
    int base, base_size, power, factor, factor_size, cosines;
} kg_term;

typedef struct {
    int count;
    const kg_basis *bases;
    const kg_term *terms;
    const double *reals;
    const int *ints;
} kg_bases;

/* A node of the prefix tree multiplies its parent's products by some basis rows. */
typedef struct {
    int parent, row, count, source, inherited, target, first_panel, last_panel;
} kg_node;

/* A panel sums a list of terms for each product of its node. */
typedef struct {
    int start, stride, terms;
} kg_panel;

/* Some blocks of the grid. The bases with Lagrange functions come first, and are dense. The others
 * are local: only those functions that reach the point become terms. */
typedef struct {
    kg_bases values, slopes;        /* The slopes have all bases by coordinate 0, then by 1, ... */
    int dense_bases, dense_rows, term_lists, node_count, tail_count;
    const kg_node *nodes, *tails;
    const kg_panel *panels;
    const int *offsets, *rows, *starts;  /* The term lists, if there are no local bases. */
    const double *coefficients;
} kg_part;
/* @end */

/* @if regression */
/* The centres come in blocks of KG_LANES, which are summed side by side. An array that is "by
 * block" has, for each block, rows of KG_LANES numbers: one for each of its centres.
 *
 * A process is a sum over centres of a product of Legendre series, plus a Gaussian. */
typedef struct {
    int blocks, columns, functions;
    const int *sizes;               /* The functions of each axis; negative for an axis of names. */
    const double *factors;          /* By block, with a row for each function. */
    const double *centres;          /* By block, with a row for each axis. */
    const double *rates, *caps;
    double weight;
    const double *coefficients;     /* By block, with a row for each column. */
    const double *mixing;           /* By column and output. */
} kg_process;
/* @end */

/* @if networks */
/* A sum over centres of 1 / (1 + |z - centre|^2), in the `dim` learned coordinates
 * z = x linear + tanh(x slopes + x^2 curvatures + offsets) readout. */
typedef struct {
    int blocks, columns, hidden, dim;
    const double *linear, *slopes, *curvatures, *offsets, *readout;
    const double *centres;          /* By block, with a row for each learned coordinate. */
    const double *coefficients;     /* By block, with a row for each column. */
    const double *mixing;           /* By column and output. */
} kg_network;
/* @end */

/* @arrays */

static void kg_fill(double *numbers, int count, double value)
{
    for (int i = 0; i < count; i++) numbers[i] = value;
}

static double kg_clamp(double x, double low, double high)
{
    return x < low ? low : x > high ? high : x;
}

/* @if spline grid */
static double kg_polynomial(const double *coefficients, int size, double x)
{
    double value = coefficients[size - 1];
    for (int k = size - 2; k >= 0; k--) value = value * x + coefficients[k];
    return value;
}

/* The piece of a spline in which a point lies, and the distance from that piece's start. On the
 * unit circle, the coordinate is the angle over pi. */
static int kg_piece(const double *starts, int pieces, int dim, const double *u, double *distance)
{
    double x = u[0];
    int piece = 0;
    if (dim == 2) {
        x = fmod(atan2(u[1], u[0]) / KG_PI - starts[0], 2.0);
        x = starts[0] + (x < 0 ? x + 2.0 : x);
    }
    while (pieces > 1) {
        int half = pieces / 2;
        piece += starts[piece + half] <= x ? half : 0;
        pieces -= half;
    }
    *distance = x - starts[piece];
    return piece;
}
/* @end */

/* @if spline */
/* The sum of the coefficients around a point, each times the weights of all axes. It keeps a sum
 * for each function of the last axis, so that the additions can overlap. */
static double kg_contract(const double *corner, double weights[][KG_TERMS])
{
    enum { LAST = KG_DIRECTIONS - 1, INNER = LAST > 0 ? LAST - 1 : 0 };
    double sums[KG_TERMS] = {0}, total = 0;
    int digits[KG_DIRECTIONS] = {0}, j;
    do {
        const double *row = corner;
        double product = 1;
        for (j = 0; j < INNER; j++) {
            row += digits[j] * kg_axes[j].stride;
            product *= weights[j][digits[j]];
        }
        for (int k = 0; k < (LAST > 0 ? kg_axes[INNER].terms : 1); k++) {
            double weight = LAST > 0 ? product * weights[INNER][k] : 1;
            for (int i = 0; i < KG_TERMS; i++) sums[i] += weight * row[k * kg_axes[INNER].stride + i];
        }
        /* Count on, with a digit for each axis before the inner one. */
        for (j = INNER - 1; j >= 0 && ++digits[j] == kg_axes[j].terms; j--) digits[j] = 0;
    } while (j >= 0);
    for (int i = 0; i < kg_axes[LAST].terms; i++) total += weights[LAST][i] * sums[i];
    return total;
}

/* The spline, or its derivative along the axis `sloped`, for `count` outputs from one on. */
static void kg_spline(const double *u, int sloped, int output, int count, double *out)
{
    double weights[KG_DIRECTIONS][KG_TERMS], x;
    int first = 0;
    for (int j = 0; j < KG_DIRECTIONS; j++) {
        const kg_axis *axis = &kg_axes[j];
        int terms = axis->terms;
        int piece = kg_piece(axis->starts, axis->pieces, axis->dim, u + axis->column, &x);
        first += axis->offsets[piece];
        for (int k = 0; k < terms; k++) {
            const double *powers = axis->polynomials + (piece * terms + k) * terms;
            double slope = 0;
            for (int p = terms - 1; p > 0 && j == sloped; p--) slope = slope * x + p * powers[p];
            weights[j][k] = j == sloped ? slope : kg_polynomial(powers, terms, x);
        }
    }
    for (int o = 0; o < count; o++)
        out[o] = kg_contract(kg_coefficients + (output + o) * KG_COEFFICIENTS + first, weights);
}

static void kg_values(const double *u, double *y)
{
    kg_spline(u, -1, 0, KG_OUTPUTS, y);
}

static void kg_slopes(const double *u, int output, double *slopes)
{
    for (int j = 0; j < KG_DIRECTIONS; j++) {
        int c = kg_axes[j].column;
        kg_spline(u, j, output, 1, slopes + c);
        if (kg_axes[j].dim == 2 && c + 1 < KG_UNITS) { /* The gradient of the angle is (-v, u). */
            slopes[c + 1] = slopes[c] * u[c] / KG_PI;
            slopes[c] *= -u[c + 1] / KG_PI;
        }
    }
}
/* @end */

/* @if grid */
#define KG_CHUNK 256 /* So many terms are collected before they are summed. */
#define KG_CORNER 7  /* The numbers for a cell's corner: its position, and its barycentric map. */

/* The work on one part at one point. */
typedef struct {
    const kg_part *part;
    double rows[KG_ROWS], stack[KG_STACK];  /* The dense basis functions; the nodes' products. */
    double *out;                            /* Where the sums go... */
    int output, outputs;                    /* ...of so many outputs from this one on. */
    double *row_adjoints, *stack_adjoints;  /* If given: the derivatives of one sum by those. */
    const kg_basis *basis;                  /* The basis whose functions are being collected. */
    const double *reals;
    double *slope;                          /* If given: where a dense basis adds its slope. */
    int count, functions[KG_CHUNK], starts[KG_LISTS + 1], lists;
    double terms[KG_CHUNK];
} kg_work;

/* Put a node's products in their place, and return their number. */
static int kg_expand(const kg_node *node, const double *rows, double *stack)
{
    for (int i = 0; i < node->count; i++) {
        double factor = rows[node->row + i], *target = stack + node->target + i * node->inherited;
        for (int a = 0; a < node->inherited; a++) target[a] = factor * stack[node->source + a];
    }
    return node->count * node->inherited;
}

/* The reverse of kg_expand: hand the adjoints of a node's products down to their factors. */
static void kg_retract(const kg_node *node, const double *rows, const double *stack,
                       double *row_adjoints, double *stack_adjoints)
{
    for (int i = 0; i < node->count; i++)
        for (int a = 0; a < node->inherited; a++) {
            double adjoint = stack_adjoints[node->target + i * node->inherited + a];
            row_adjoints[node->row + i] += adjoint * stack[node->source + a];
            stack_adjoints[node->source + a] += adjoint * rows[node->row + i];
        }
}

/* The sum of one panel for one output, and its adjoints if they are wanted. */
static double kg_panel_sum(kg_work *work, const kg_node *node, const kg_panel *panel, int output)
{
    const kg_part *part = work->part;
    int is_local = part->term_lists > 0, count = node->count * node->inherited, a = 0;
    const int *starts = (is_local ? work->starts : part->starts) + panel->terms;
    const int *index = is_local ? work->functions : part->offsets;
    const double *products = work->stack + node->target;
    const double *data = part->coefficients + panel->start * KG_OUTPUTS + output;
    int stride = panel->stride * KG_OUTPUTS;
    double total = 0;
    /* Four products at a time share the look-up of each term, and their additions overlap. */
    for (; a + 4 <= count && !work->row_adjoints; a += 4) {
        double sums[4] = {0, 0, 0, 0};
        for (int k = starts[0]; k < starts[1]; k++) {
            double term = is_local ? work->terms[k] : work->rows[part->rows[k]];
            const double *at = data + a * KG_OUTPUTS + stride * index[k];
            sums[0] += term * at[0];
            sums[1] += term * at[KG_OUTPUTS];
            sums[2] += term * at[2 * KG_OUTPUTS];
            sums[3] += term * at[3 * KG_OUTPUTS];
        }
        total += (sums[0] * products[a] + sums[1] * products[a + 1])
               + (sums[2] * products[a + 2] + sums[3] * products[a + 3]);
    }
    for (; a < count; a++) {
        const double *at = data + a * KG_OUTPUTS;
        double sum = 0;
        for (int k = starts[0]; k < starts[1]; k++)
            sum += at[stride * index[k]] * (is_local ? work->terms[k] : work->rows[part->rows[k]]);
        total += sum * products[a];
        if (!work->row_adjoints) continue;
        work->stack_adjoints[node->target + a] += sum;
        for (int k = starts[0]; k < starts[1] && !is_local; k++)
            work->row_adjoints[part->rows[k]] += at[stride * index[k]] * products[a];
    }
    return total;
}

/* Sum the tree with the terms that have been collected, and forget those. */
static void kg_walk(kg_work *work)
{
    const kg_part *part = work->part;
    while (work->lists < part->term_lists) work->starts[++work->lists] = work->count;
    work->stack[0] = 1;
    for (int n = 0; n < part->node_count; n++) {
        const kg_node *node = &part->nodes[n];
        int count = kg_expand(node, work->rows, work->stack);
        if (work->row_adjoints) kg_fill(work->stack_adjoints + node->target, count, 0);
        for (int p = node->first_panel; p < node->last_panel; p++)
            for (int o = 0; o < work->outputs; o++)
                work->out[o] += kg_panel_sum(work, node, &part->panels[p], work->output + o);
        if (work->row_adjoints) { /* Leave the nodes that the next one does not descend from. */
            int stop = n + 1 < part->node_count ? node[1].parent : 0;
            for (int m = n; m > stop; m = part->nodes[m].parent)
                kg_retract(&part->nodes[m], work->rows, work->stack, work->row_adjoints,
                           work->stack_adjoints);
        }
    }
    work->count = work->lists = work->starts[0] = 0;
}

/* Take the value of one function of the current basis. */
static inline void kg_take(kg_work *work, int function, double value)
{
    const kg_basis *basis = work->basis;
    if (basis->lagrange < 0) {
        if (work->count == KG_CHUNK) kg_walk(work);
        while (work->lists < basis->target) work->starts[++work->lists] = work->count;
        work->functions[work->count] = function + basis->shift;
        work->terms[work->count++] = value;
        return;
    }
    const double *lagrange = work->reals + basis->lagrange + function * basis->width;
    double *rows = work->rows + basis->target;
    if (work->slope)
        for (int i = 0; i < basis->width; i++)
            *work->slope += value * lagrange[i] * work->row_adjoints[basis->target + i];
    else
        for (int i = 0; i < basis->width; i++) rows[i] += value * lagrange[i];
}

static double kg_times_power(double base, int exponent, double factor)
{
    for (; exponent; exponent /= 2, base *= base)
        if (exponent & 1) factor *= base;
    return factor;
}

/* The first leaf of a search tree, from `node` on, whose box is within a squared distance of u. */
static int kg_next_leaf(const double *boxes, int leaves, int dim, const double *u, double reach,
                        int node, int skip)
{
    while (node) {
        double squared = 0;
        for (int c = 0; c < dim; c++) {
            const double *box = boxes + 2 * (node * dim + c);
            double gap = u[c] - kg_clamp(u[c], box[0], box[1]);
            squared += gap * gap;
        }
        if (squared < reach && !skip) {
            if (node >= leaves) return node;
            node *= 2;
            continue;
        }
        while (node & 1) node /= 2;
        node += node > 0;
        skip = 0;
    }
    return 0;
}

static void kg_kernels(kg_work *work, const kg_bases *flat, const double *u)
{
    const kg_basis *basis = work->basis;
    const double *reals = flat->reals, *boxes = reals + basis->boxes;
    const int *edges = flat->ints + basis->edges;
    int dim = basis->dim, leaves = basis->leaves;
    double inverse = 1 / basis->radius, reach = basis->radius * basis->radius;
    for (int leaf = kg_next_leaf(boxes, leaves, dim, u, reach, 1, 0); leaf;
         leaf = kg_next_leaf(boxes, leaves, dim, u, reach, leaf, 1))
        for (int site = edges[leaf - leaves]; site < edges[leaf - leaves + 1]; site++) {
            const double *centre = reals + basis->centres + site * dim;
            double squared = 0, total = 0;
            for (int c = 0; c < dim; c++) squared += (u[c] - centre[c]) * (u[c] - centre[c]);
            if (squared >= reach) continue;
            double distance = dim == 1 ? fabs(u[0] - centre[0]) : sqrt(squared);
            double r = distance * inverse;
            for (int t = basis->first_term; t < basis->last_term; t++) {
                const kg_term *term = &flat->terms[t];
                double value = kg_times_power(
                    kg_polynomial(reals + term->base, term->base_size, r), term->power,
                    kg_polynomial(reals + term->factor, term->factor_size, r));
                for (int c = 0; c < dim && term->cosines >= 0; c++)
                    value = kg_times_power(distance > 0 ? (u[c] - centre[c]) / distance : 0,
                                           flat->ints[term->cosines + c], value);
                total += value;
            }
            kg_take(work, site, total);
        }
}

/* Each monomial is an earlier one times a coordinate, and its derivative a multiple of one. */
static void kg_trend(kg_work *work, const int *ints, const double *u)
{
    const kg_basis *basis = work->basis;
    double monomials[KG_MONOMIALS] = {1};
    for (int k = 0; k < basis->monomials; k++) {
        const int *step = ints + basis->recurrence + 2 * k;
        if (k) monomials[k] = monomials[step[0]] * u[step[1]];
        if (basis->derivative >= 0) step = ints + basis->derivative + 2 * k;
        kg_take(work, basis->sites + k,
                basis->derivative < 0 ? monomials[k] : monomials[step[0]] * step[1]);
    }
}

/* On the circle, a derivative is a sum of splines times monomials in u. */
static void kg_splines(kg_work *work, const kg_bases *flat, const double *u)
{
    const kg_basis *basis = work->basis;
    double x;
    int order = basis->order;
    int piece = kg_piece(flat->reals + basis->geometry, basis->pieces, basis->dim, u, &x);
    for (int k = 0; k < order; k++) {
        double total = 0;
        for (int t = 0; t < basis->last_term; t++) {
            int at = basis->polynomials + ((t * basis->pieces + piece) * order + k) * order;
            double value = kg_polynomial(flat->reals + at, order, x);
            for (int c = 0; c < basis->dim; c++)
                value = kg_times_power(u[c], flat->ints[basis->derivative + 2 * t + c], value);
            total += value;
        }
        kg_take(work, (flat->ints[basis->functions + piece] + k) % basis->size, total);
    }
}

static double kg_barycentric(const double *corner, const double *point)
{
    return corner[3] * point[0] + corner[4] * point[1] + corner[5] * point[2] + corner[6];
}

/* The squared distance to the point of a cell that has the same barycentric coordinates, but with
 * zero for the negative ones. */
static double kg_cell_distance(const double *cell, int corners, const double *point)
{
    double gap[3] = {0, 0, 0}, total = 0;
    for (const double *corner = cell; corner < cell + corners * KG_CORNER; corner += KG_CORNER) {
        double weight = fmax(kg_barycentric(corner, point), 0);
        for (int c = 0; c < 3; c++) gap[c] += weight * (corner[c] - point[c]);
        total += weight;
    }
    return (gap[0] * gap[0] + gap[1] * gap[1] + gap[2] * gap[2]) / (total * total);
}

/* The cell that holds a point, or else about the nearest one. The search widens until it has one. */
static int kg_cell(const kg_basis *basis, const kg_bases *flat, const double *point)
{
    const double *boxes = flat->reals + basis->boxes, *cells = flat->reals + basis->geometry;
    const int *edges = flat->ints + basis->edges;
    int best = -1, leaves = basis->leaves, corners = basis->order;
    double reach = KG_FIRST_REACH;
    for (int widening = 0; widening < KG_WIDENINGS && best < 0; widening++, reach *= 100)
        for (int leaf = kg_next_leaf(boxes, leaves, 3, point, reach, 1, 0);
             leaf && reach > KG_INSIDE; leaf = kg_next_leaf(boxes, leaves, 3, point, reach, leaf, 1))
            for (int cell = edges[leaf - leaves]; cell < edges[leaf - leaves + 1]; cell++) {
                double squared = kg_cell_distance(cells + cell * corners * KG_CORNER, corners, point);
                if (squared < reach) {
                    best = cell;
                    reach = squared;
                }
            }
    return best < 0 ? 0 : best;
}

/* The functions of a cell are the products of two barycentric coordinates. */
static void kg_elements(kg_work *work, const kg_bases *flat, const double *u)
{
    const kg_basis *basis = work->basis;
    double point[3] = {0, 0, 0};
    for (int c = 0; c < basis->dim; c++) point[c] = u[c];
    int cell = kg_cell(basis, flat, point), corners = basis->order;
    int by = flat->ints[basis->derivative + 1];
    const int *function = flat->ints + basis->functions + cell * (corners * (corners + 1) / 2);
    const double *first = flat->reals + basis->geometry + cell * corners * KG_CORNER;
    for (const double *i = first; i < first + corners * KG_CORNER; i += KG_CORNER)
        for (const double *j = i; j < first + corners * KG_CORNER; j += KG_CORNER) {
            double left = kg_barycentric(i, point), right = kg_barycentric(j, point);
            kg_take(work, *function++, by < 0 ? left * right : i[3 + by] * right + left * j[3 + by]);
        }
}

/* Take the functions of the bases `first` up to `last`. */
static void kg_tabulate(kg_work *work, const kg_bases *flat, int first, int last, const double *u)
{
    work->reals = flat->reals;
    for (int s = first; s < last; s++) {
        const kg_basis *basis = work->basis = &flat->bases[s];
        if (basis->kind == KG_SPLINES) kg_splines(work, flat, u + basis->column);
        if (basis->kind == KG_ELEMENTS) kg_elements(work, flat, u + basis->column);
        if (basis->sites) kg_kernels(work, flat, u + basis->column);
        if (basis->monomials) kg_trend(work, flat->ints, u + basis->column);
    }
}

/* Add a part's sum to `work->out`. */
static void kg_add_part(kg_work *work, const kg_part *part, const double *u)
{
    work->part = part;
    work->slope = 0;
    work->count = work->lists = work->starts[0] = 0;
    kg_fill(work->rows, part->dense_rows, 0);
    work->rows[0] = 1;
    kg_tabulate(work, &part->values, 0, part->dense_bases, u);
    for (int n = 0; n < part->tail_count; n++) kg_expand(&part->tails[n], work->rows, work->rows);
    kg_tabulate(work, &part->values, part->dense_bases, part->values.count, u);
    kg_walk(work);
}

static void kg_values(const double *u, double *y)
{
    kg_work work;
    kg_fill(y, KG_OUTPUTS, 0);
    work.out = y;
    work.output = 0;
    work.outputs = KG_OUTPUTS;
    work.row_adjoints = work.stack_adjoints = 0;
    for (int p = 0; p < KG_PARTS; p++) kg_add_part(&work, &kg_parts[p], u);
}

/* The dense directions take one walk in reverse mode, and the local one a walk per coordinate. */
static void kg_slopes(const double *u, int output, double *slopes)
{
    kg_work work;
    double value = 0, row_adjoints[KG_ROWS], stack_adjoints[KG_STACK];
    kg_fill(slopes, KG_UNITS, 0);
    work.output = output;
    work.outputs = 1;
    work.stack_adjoints = stack_adjoints;
    for (const kg_part *part = kg_parts; part < kg_parts + KG_PARTS; part++) {
        int bases = part->values.count, dense = part->dense_bases;
        kg_fill(row_adjoints, part->dense_rows, 0);
        work.out = &value;
        work.row_adjoints = row_adjoints;
        kg_add_part(&work, part, u);
        for (int n = part->tail_count - 1; n >= 0; n--)
            kg_retract(&part->tails[n], work.rows, work.rows, row_adjoints, row_adjoints);
        for (int c = 0; c * bases < part->slopes.count; c++) {
            work.row_adjoints = row_adjoints;
            for (int s = 0; s < dense; s++) {
                if (c >= part->values.bases[s].dim) continue;
                work.slope = slopes + part->values.bases[s].column + c;
                kg_tabulate(&work, &part->slopes, c * bases + s, c * bases + s + 1, u);
            }
            if (dense == bases || c >= part->values.bases[dense].dim) continue;
            work.row_adjoints = 0;
            work.out = slopes + part->values.bases[dense].column + c;
            kg_tabulate(&work, &part->slopes, c * bases + dense, (c + 1) * bases, u);
            kg_walk(&work);
        }
    }
}
/* @end */

/* @if regression */
/* The functions of all axes at a point, and their derivatives. `at` is where the Gaussian is taken. */
static void kg_legendre(const kg_process *process, const double *u, double *at, double *values,
                        double *slopes)
{
    for (int c = 0; c < KG_UNITS; c++) {
        int size = process->sizes[c];
        double t = (u[c] - kg_centres[c]) * kg_scales[c];
        at[c] = (size < 0 ? round(t) : t) * process->rates[c];
        for (int k = 0; k < -size; k++) {
            *values++ = round(t) == k;
            *slopes++ = 0;
        }
        /* Beyond the ends of an axis, the higher polynomials go on as straight lines. */
        double inside = kg_clamp(t, -1, 1);
        for (int pass = 0; pass < (t == inside ? 1 : 2); pass++) {
            double x = pass ? t : inside, value = 1, before = 0, slope = 0;
            for (int k = 0; k < size && (!pass || k <= KG_POLYNOMIAL_UP_TO); k++) {
                double next = (2 * k + 1.0) / (k + 1) * x * value - k / (k + 1.0) * before;
                values[k] = value + (t - x) * slope;
                slopes[k] = slope;
                slope = (k + 1) * value + x * slope;
                before = value;
                value = next;
            }
        }
        values += size > 0 ? size : 0;
        slopes += size > 0 ? size : 0;
    }
}

/* Do a statement for each lane l. Written out like this, and not as a loop, the lanes stay in vector
 * registers without any flag or pragma of one compiler. */
#define KG_LANE(lane, statement) { const int l = lane; statement; }
#define KG_FOUR_LANES(first, statement) \
    KG_LANE(first, statement) KG_LANE(first + 1, statement) \
    KG_LANE(first + 2, statement) KG_LANE(first + 3, statement)
#define KG_EACH(statement) do { \
    KG_FOUR_LANES(0, statement) KG_FOUR_LANES(4, statement) \
    KG_FOUR_LANES(8, statement) KG_FOUR_LANES(12, statement) } while (0)
typedef char kg_each_covers_the_lanes[KG_LANES == 16 ? 1 : -1];

static inline double kg_dot(const double *left, const double *right, int count)
{
    double sum = 0;
    for (int k = 0; k < count; k++) sum += left[k] * right[k];
    return sum;
}

/* The sum over the lanes of left times right, in four parts whose additions can overlap. */
static inline double kg_lane_dot(const double *left, const double *right)
{
    double sums[4] = {0, 0, 0, 0};
    for (int k = 0; k < KG_LANES; k += 4) { KG_FOUR_LANES(0, sums[l] += left[k + l] * right[k + l]) }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* The sum of `count` rows, each times its weight. */
static inline void kg_combine(const double *rows, const double *weights, int count, double *out)
{
    double sums[KG_LANES];
    KG_EACH(sums[l] = weights[0] * rows[l]);
    for (int k = 1; k < count; k++) {
        rows += KG_LANES;
        KG_EACH(sums[l] += weights[k] * rows[l]);
    }
    KG_EACH(out[l] = sums[l]);
}

/* exp(-x) is 1 + (exp(-x / 2^7) - 1), squared seven times. The bracket is a Taylor polynomial,
 * which is right to rounding error up to x = KG_VANISHED, where exp(-x) is below that error. Unlike
 * the library's exp, this runs in vectors. */
#define KG_SQUARINGS 7
#define KG_VANISHED 45.0
static const double kg_taylor[] = {
    1 / 39916800.0, 1 / 3628800.0, 1 / 362880.0, 1 / 40320.0, 1 / 5040.0, 1 / 720.0, 1 / 120.0,
    1 / 24.0, 1 / 6.0, 1 / 2.0, 1
};

/* The weighted Gaussians of one block. */
static void kg_gaussians(const kg_process *process, int block, const double *at, double *out)
{
    const double *row = process->centres + block * KG_UNITS * KG_LANES;
    double x[KG_LANES], less_one[KG_LANES], squares[KG_LANES], weight = process->weight;
    KG_EACH(squares[l] = 0);
    for (int c = 0; c < KG_UNITS; c++, row += KG_LANES) {
        if (process->sizes[c] > 0) KG_EACH(squares[l] += (at[c] - row[l]) * (at[c] - row[l]));
        else KG_EACH(squares[l] += kg_clamp((at[c] - row[l]) * (at[c] - row[l]), 0, process->caps[c]));
    }
    for (int l = 0; l < KG_LANES; l++) x[l] = squares[l] < KG_VANISHED ? squares[l] : KG_VANISHED;
    KG_EACH(x[l] *= -1.0 / (1 << KG_SQUARINGS));
    KG_EACH(less_one[l] = kg_taylor[0] * x[l]);
    for (int k = 1; k < (int)(sizeof kg_taylor / sizeof *kg_taylor); k++)
        KG_EACH(less_one[l] = (less_one[l] + kg_taylor[k]) * x[l]);
    for (int k = 0; k < KG_SQUARINGS; k++) KG_EACH(less_one[l] *= less_one[l] + 2);
    KG_EACH(out[l] = weight * (less_one[l] + 1));
}

/* For one block: the factor of each axis, from the functions at a point or their derivatives. */
static void kg_factors(const kg_process *process, int block, const double *functions,
                       double out[][KG_LANES])
{
    const double *rows = process->factors + block * process->functions * KG_LANES;
    for (int c = 0, k = 0; c < KG_UNITS; c++) {
        int size = process->sizes[c] < 0 ? -process->sizes[c] : process->sizes[c];
        kg_combine(rows + k * KG_LANES, functions + k, size, out[c]);
        k += size;
    }
}

/* The kernels of one block. */
static void kg_products(const kg_process *process, int block, const double *functions,
                        const double *at, double *out)
{
    double factors[KG_UNITS][KG_LANES], products[KG_LANES], gaussians[KG_LANES] = {0};
    kg_factors(process, block, functions, factors);
    if (process->weight != 0) kg_gaussians(process, block, at, gaussians);
    KG_EACH(products[l] = factors[0][l]);
    for (int c = 1; c < KG_UNITS; c++) KG_EACH(products[l] *= factors[c][l]);
    KG_EACH(out[l] = products[l] + gaussians[l]);
}

/* What each column adds to one output, and whether any adds something. */
static int kg_shares(const double *mixing, int columns, int output, double *shares)
{
    int matters = 0;
    for (int k = 0; k < columns; k++) {
        shares[k] = mixing[k * KG_OUTPUTS + output];
        matters |= shares[k] != 0;
    }
    return matters;
}

/* @if networks */
/* What the networks take: each axis of numbers, and for an axis of names an indicator of each. */
static void kg_network_inputs(const double *u, double *x)
{
    for (int c = 0; c < KG_UNITS; c++) {
        double t = (u[c] - kg_centres[c]) * kg_scales[c];
        if (!kg_names[c]) *x++ = t;
        for (int k = 0; k < kg_names[c]; k++) *x++ = round(t) == k;
    }
}

/* The hidden units, and the learned coordinates z. */
static void kg_forward(const kg_network *net, const double *x, double *hidden, double *z)
{
    kg_fill(z, net->dim, 0);
    for (int j = 0; j < KG_NETWORK_INPUTS; j++)
        for (int f = 0; f < net->dim; f++) z[f] += x[j] * net->linear[j * net->dim + f];
    for (int h = 0; h < net->hidden; h++) {
        double sum = net->offsets[h];
        for (int j = 0, at = h; j < KG_NETWORK_INPUTS; j++, at += net->hidden)
            sum += x[j] * (net->slopes[at] + x[j] * net->curvatures[at]);
        hidden[h] = tanh(sum);
        for (int f = 0; f < net->dim; f++) z[f] += hidden[h] * net->readout[h * net->dim + f];
    }
}

static void kg_rational_quadratics(const kg_network *net, int block, const double *z, double *out)
{
    const double *row = net->centres + block * net->dim * KG_LANES;
    double denominators[KG_LANES];
    KG_EACH(denominators[l] = 1);
    for (int f = 0; f < net->dim; f++, row += KG_LANES)
        KG_EACH(denominators[l] += (z[f] - row[l]) * (z[f] - row[l]));
    KG_EACH(out[l] = 1 / denominators[l]);
}

static void kg_add_networks(const double *u, double *y)
{
    double x[KG_NETWORK_INPUTS] = {0}, hidden[KG_HIDDEN], z[KG_FEATURES];
    kg_network_inputs(u, x);
    for (const kg_network *net = kg_networks; net < kg_networks + KG_NETWORKS; net++) {
        double sums[KG_NETWORK_COLUMNS] = {0};
        kg_forward(net, x, hidden, z);
        for (int b = 0; b < net->blocks; b++) {
            double kernels[KG_LANES];
            kg_rational_quadratics(net, b, z, kernels);
            for (int k = 0; k < net->columns; k++)
                sums[k] += kg_lane_dot(kernels, net->coefficients + (b * net->columns + k) * KG_LANES);
        }
        for (int k = 0; k < net->columns; k++)
            for (int o = 0; o < KG_OUTPUTS; o++) y[o] += sums[k] * net->mixing[k * KG_OUTPUTS + o];
    }
}

/* From the slopes by z to those by x, which are added. */
static void kg_backward(const kg_network *net, const double *x, const double *hidden,
                        const double *by_z, double *by_x)
{
    for (int j = 0; j < KG_NETWORK_INPUTS; j++)
        by_x[j] += kg_dot(net->linear + j * net->dim, by_z, net->dim);
    for (int h = 0; h < net->hidden; h++) {
        double by_hidden = kg_dot(net->readout + h * net->dim, by_z, net->dim);
        double by_sum = by_hidden * (1 - hidden[h] * hidden[h]);
        for (int j = 0, at = h; j < KG_NETWORK_INPUTS; j++, at += net->hidden)
            by_x[j] += by_sum * (net->slopes[at] + 2 * x[j] * net->curvatures[at]);
    }
}

static void kg_add_network_slopes(const double *u, int output, double *out)
{
    double x[KG_NETWORK_INPUTS] = {0}, by_x[KG_NETWORK_INPUTS] = {0};
    double hidden[KG_HIDDEN], z[KG_FEATURES];
    kg_network_inputs(u, x);
    for (const kg_network *net = kg_networks; net < kg_networks + KG_NETWORKS; net++) {
        double shares[KG_NETWORK_COLUMNS] = {0}, by_z[KG_FEATURES] = {0};
        if (!kg_shares(net->mixing, net->columns, output, shares)) continue;
        kg_forward(net, x, hidden, z);
        for (int b = 0; b < net->blocks; b++) {
            const double *row = net->centres + b * net->dim * KG_LANES;
            double kernels[KG_LANES], weights[KG_LANES], gaps[KG_LANES];
            kg_rational_quadratics(net, b, z, kernels);
            kg_combine(net->coefficients + b * net->columns * KG_LANES, shares, net->columns, weights);
            KG_EACH(weights[l] *= kernels[l] * kernels[l]);
            for (int f = 0; f < net->dim; f++, row += KG_LANES) {
                KG_EACH(gaps[l] = z[f] - row[l]);
                by_z[f] -= 2 * kg_lane_dot(weights, gaps);
            }
        }
        kg_backward(net, x, hidden, by_z, by_x);
    }
    for (int c = 0, j = 0; c < KG_UNITS; c++) {
        if (kg_names[c]) j += kg_names[c];
        else out[c] += by_x[j++] * kg_scales[c];
    }
}
/* @end */

static void kg_values(const double *u, double *y)
{
    double at[KG_UNITS], values[KG_FUNCTIONS], slopes[KG_FUNCTIONS], kernels[KG_LANES];
    for (int o = 0; o < KG_OUTPUTS; o++) y[o] = kg_means[o];
    /* @if networks */
    kg_add_networks(u, y);
    /* @end */
    for (const kg_process *p = kg_processes; p < kg_processes + KG_PROCESSES; p++) {
        double sums[KG_COLUMNS] = {0};
        kg_legendre(p, u, at, values, slopes);
        for (int b = 0; b < p->blocks; b++) {
            kg_products(p, b, values, at, kernels);
            for (int k = 0; k < p->columns; k++)
                sums[k] += kg_lane_dot(kernels, p->coefficients + (b * p->columns + k) * KG_LANES);
        }
        for (int k = 0; k < p->columns; k++)
            for (int o = 0; o < KG_OUTPUTS; o++) y[o] += sums[k] * p->mixing[k * KG_OUTPUTS + o];
    }
}

static void kg_slopes(const double *u, int output, double *out)
{
    double at[KG_UNITS], values[KG_FUNCTIONS], slopes[KG_FUNCTIONS];
    double factors[KG_UNITS][KG_LANES], changes[KG_UNITS][KG_LANES];
    kg_fill(out, KG_UNITS, 0);
    /* @if networks */
    kg_add_network_slopes(u, output, out);
    /* @end */
    for (const kg_process *p = kg_processes; p < kg_processes + KG_PROCESSES; p++) {
        double shares[KG_COLUMNS] = {0};
        if (!kg_shares(p->mixing, p->columns, output, shares)) continue;
        kg_legendre(p, u, at, values, slopes);
        for (int b = 0; b < p->blocks; b++) {
            const double *row = p->centres + b * KG_UNITS * KG_LANES;
            double weights[KG_LANES], products[KG_LANES], gaussians[KG_LANES] = {0};
            kg_combine(p->coefficients + b * p->columns * KG_LANES, shares, p->columns, weights);
            kg_factors(p, b, values, factors);
            kg_factors(p, b, slopes, changes);
            if (p->weight != 0) kg_gaussians(p, b, at, gaussians);
            /* Each axis's change is multiplied by the factors after it, then by those before it. */
            KG_EACH(products[l] = 1);
            for (int c = KG_UNITS - 1; c >= 0; c--) {
                KG_EACH(changes[c][l] *= products[l]);
                KG_EACH(products[l] *= factors[c][l]);
            }
            KG_EACH(products[l] = 1);
            for (int c = 0; c < KG_UNITS; c++, row += KG_LANES) {
                double pull = -2 * p->rates[c], *change = changes[c];
                KG_EACH(change[l] = change[l] * products[l] + gaussians[l] * pull * (at[c] - row[l]));
                KG_EACH(products[l] *= factors[c][l]);
                if (p->sizes[c] > 0) out[c] += kg_lane_dot(weights, change) * kg_scales[c];
            }
        }
    }
}
/* @end */

/* Whether a number is one of the values of a choice. */
static int kg_is_listed(const kg_input *input, double x)
{
    int low = 0, high = input->choices - 1;
    while (low < high) {
        int middle = (low + high) / 2;
        if (x > input->values[middle] / 2 + input->values[middle + 1] / 2) low = middle + 1;
        else high = middle;
    }
    return fabs(x - input->values[low]) <= input->slack * fabs(input->values[low]);
}

/* Map the coordinates of one direction to unit ones, and say whether they are inside. */
static int kg_to_unit(const kg_input *input, const double *x, double *u)
{
    int dim = input->dim;
    double squared = 0;
    for (int c = 0; c < dim; c++)
        if (!(x[c] >= input->least[c] && x[c] <= input->most[c])) return 0;
    if (input->chart == KG_CIRCLE) {
        double phase = fmod(x[0] - input->centre[0], input->radius[0]);
        double turns = (phase < 0 ? phase + input->radius[0] : phase) / input->radius[0];
        u[0] = cos(2 * KG_PI * turns);
        u[1] = sin(2 * KG_PI * turns);
        return 1;
    }
    if (input->chart == KG_SIMPLEX) {
        double sum = 0;
        for (int c = 0; c < dim; c++) sum += x[c];
        for (int c = 0; c < dim; c++) u[c] = (x[c] / sum - input->centre[c]) / input->radius[c];
        return fabs(sum - 1) <= input->slack;
    }
    for (int c = 0; c < dim; c++) {
        double held = x[c];
        if (input->chart != KG_SPHERE) held = kg_clamp(held, input->lower[c], input->upper[c]);
        if (input->chart == KG_LOGARITHM) held = log(held);
        u[c] = (held - input->centre[c]) / input->radius[c];
        squared += u[c] * u[c];
    }
    if (squared < input->nearest * input->nearest || squared > input->farthest * input->farthest)
        return 0;
    for (int c = 0; c < dim && input->chart == KG_SPHERE; c++) u[c] /= sqrt(squared);
    for (int n = 0; n < input->normals; n++) {
        const double *plane = input->planes + n * (dim + 1);
        double height = -plane[dim];
        for (int c = 0; c < dim; c++) height += plane[c] * u[c];
        if (fabs(height) > input->slack) return 0;
    }
    return !input->choices || kg_is_listed(input, x[0]);
}

/* Zero if the point is inside. Otherwise the number, from 1, of the first direction where it is not. */
static int kg_locate(const double *x, double *u)
{
    for (int j = 0; j < KG_DIRECTIONS; j++) {
        const kg_input *input = &kg_inputs[j];
        if (!kg_to_unit(input, x + input->column, u + input->unit_column)) return j + 1;
    }
    return 0;
}

/* Where an output goes. Inside, all real parts come before all imaginary ones. */
static int kg_place(int output)
{
    int count = KG_OUTPUTS / KG_COMPONENTS;
    return output % count * KG_COMPONENTS + output / count;
}

static double kg_unwarp(const kg_warp *warp, double g)
{
    if (warp->kind == KG_LOG) return exp(g);
    if (warp->kind == KG_NEGATIVE_LOG) return -exp(-g);
    return warp->kind == KG_ASINH ? warp->scale * sinh(g) : g;
}

/* The derivative of an output by the model's number g. */
static double kg_unwarp_slope(const kg_warp *warp, double g)
{
    double y = kg_unwarp(warp, g);
    if (y <= warp->low || y >= warp->high) return 0;
    if (warp->kind == KG_NONE) return 1;
    return warp->kind == KG_ASINH ? warp->scale * cosh(g) : fabs(y);
}

int KG_FUNCTION(const double *x, double *y)
{
    double u[KG_UNITS + 1], values[KG_OUTPUTS];
    int outside = kg_locate(x, u);
    if (outside) {
        kg_fill(y, KG_OUTPUTS, NAN);
        return outside;
    }
    kg_values(u, values);
    for (int o = 0; o < KG_OUTPUTS; o++) {
        const kg_warp *warp = &kg_warps[o % KG_WARPS];
        double value = kg_clamp(kg_unwarp(warp, values[o]), warp->low, warp->high);
        /* @if limits */
        value = kg_clamp(value, kg_limits[o], kg_limits[KG_OUTPUTS + o]);
        /* @end */
        y[kg_place(o)] = value;
    }
    return 0;
}

/* From the slopes by a direction's unit coordinates to those by the user's. */
static void kg_chain(const kg_input *input, const double *x, const double *u, const double *slopes,
                     double *out)
{
    double radial = 0;
    if (input->chart == KG_CIRCLE) {
        out[0] = (u[0] * slopes[1] - u[1] * slopes[0]) * 2 * KG_PI / input->radius[0];
        return;
    }
    if (input->chart == KG_SIMPLEX) {
        for (int c = 0; c < input->dim; c++) radial += (input->centre[c] / input->radius[c] + u[c]) * slopes[c];
        for (int c = 0; c < input->dim; c++) out[c] = slopes[c] / input->radius[c] - radial;
        return;
    }
    for (int c = 0; c < input->dim && input->chart == KG_SPHERE; c++) radial += u[c] * slopes[c];
    for (int c = 0; c < input->dim; c++) out[c] = (slopes[c] - radial * u[c]) / input->radius[c];
    if (input->chart == KG_LOGARITHM) out[0] /= x[0];
}

int KG_GRADIENT(const double *x, double *gradient)
{
    double u[KG_UNITS + 1], slopes[KG_UNITS + 1] = {0}, values[KG_OUTPUTS] = {0};
    int outside = KG_HAS_GRADIENT ? kg_locate(x, u) : -1;
    if (outside) {
        kg_fill(gradient, KG_OUTPUTS * KG_INPUTS, NAN);
        return outside;
    }
    if (KG_IS_WARPED) kg_values(u, values);
    for (int o = 0; o < KG_OUTPUTS; o++) {
        double *row = gradient + kg_place(o) * KG_INPUTS;
        kg_slopes(u, o, slopes);
        for (const kg_input *input = kg_inputs; input < kg_inputs + KG_DIRECTIONS; input++)
            kg_chain(input, x + input->column, u + input->unit_column, slopes + input->unit_column,
                     row + input->column);
        if (KG_IS_WARPED) {
            double factor = kg_unwarp_slope(&kg_warps[o % KG_WARPS], values[o]);
            for (int c = 0; c < KG_INPUTS; c++) row[c] *= factor;
        }
    }
    return 0;
}
