/* What both versions of FMI share: an instance, its variables, clipping, and derivatives.
 *
 * The value references count the inputs, then the outputs, then the time. The model has no states,
 * so the outputs are computed when they are asked for, in every mode. Functions that can fail
 * return whether they succeeded, and have logged the reason if not.
 */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* FMI fixes the parameters, and a model without states needs few of them. */
#if defined __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined _MSC_VER
#pragma warning(disable : 4100)
#endif

#if defined _WIN32 || defined __CYGWIN__
#define KG_EXPORT __declspec(dllexport)
#elif defined __GNUC__
#define KG_EXPORT __attribute__((visibility("default")))
#else
#define KG_EXPORT
#endif

#define KG_JOIN_TOKENS(left, right) left##right
#define KG_JOIN(left, right) KG_JOIN_TOKENS(left, right)

#define KG_TIME (KG_INPUTS + KG_OUTPUTS) /* Its value reference. */
#define KG_MESSAGE 2048                  /* Bytes, which hold any name with its range. */
#define KG_FAR 1e150                     /* Inputs are clipped from here, where squares are finite. */

/* All that an importer can change, and so all that it needs to save. */
typedef struct {
    double time, x[KG_INPUTS];
} kg_state;

typedef struct {
    void (*function)(void);  /* The importer's, whose true type depends on the version. May be 0. */
    void *environment;
    const char *name;        /* That of the instance. */
} kg_logger;

typedef struct {
    kg_logger logger;
    kg_state state;
    int has_values, has_gradient;  /* Whether the arrays below belong to the state. */
    double y[KG_OUTPUTS], gradient[KG_OUTPUTS * KG_INPUTS];
} kg_instance;

static void kg_log(const kg_logger *logger, const char *message);

static int kg_fail(const kg_instance *self, const char *message)
{
    if (self) kg_log(&self->logger, message);
    return 0;
}

static int kg_reset(kg_instance *self)
{
    if (!self) return 0;
    self->state.time = 0;
    for (int i = 0; i < KG_INPUTS; i++)
        self->state.x[i] = kg_ports[i].start - kg_ports[i].is_enumeration;
    self->has_values = self->has_gradient = 0;
    return 1;
}

/* A new instance, or 0. The copy of its name lies behind it in the same block. */
static kg_instance *kg_instantiate(kg_logger logger, const char *token)
{
    if (!logger.name) logger.name = "";
    if (!token || strcmp(token, KG_TOKEN)) {
        kg_log(&logger, "The model description belongs to another FMU than this code.");
        return 0;
    }
    size_t length = strlen(logger.name) + 1;
    kg_instance *self = calloc(1, sizeof *self + length);
    if (!self) {
        kg_log(&logger, "There is no memory for an instance.");
        return 0;
    }
    self->logger = logger;
    self->logger.name = memcpy(self + 1, logger.name, length);
    kg_reset(self);
    return self;
}

/* Each kg_clip function moves the coordinates x of one direction to the nearest point inside, and
 * maps a small change v of them to the change of that point. */

static void kg_clip_to_choice(const kg_input *input, double *x, double *v)
{
    double nearest = input->values[0];
    for (int k = 1; k < input->choices; k++)
        if (x[0] > input->values[k - 1] / 2 + input->values[k] / 2) nearest = input->values[k];
    x[0] = nearest;
    v[0] = 0;
}

/* For a sphere, or for the outside of a ball. */
static void kg_clip_to_sphere(const kg_input *input, double *x, double *v)
{
    double squared = 0, radial = 0;
    for (int c = 0; c < input->dim; c++) {
        x[c] = (x[c] - input->centre[c]) / input->radius[c];
        squared += x[c] * x[c];
        radial += x[c] * v[c];
    }
    for (int c = 0; c < input->dim; c++) {
        v[c] = (v[c] - x[c] * radial / squared) / sqrt(squared);
        x[c] = input->centre[c] + input->radius[c] * x[c] / sqrt(squared);
    }
}

/* All shares are lowered by one amount, and none below zero. Each pass finds the amount for those
 * that the last left positive. */
static void kg_clip_to_simplex(const kg_input *input, double *x, double *v)
{
    double largest = x[0], amount = -1, mean_change = 0;
    for (int c = 0; c < input->dim; c++) largest = fmax(largest, x[c]);
    for (int c = 0; c < input->dim; c++) x[c] -= largest;
    for (int pass = 0; pass < input->dim; pass++) {
        double sum = 0, change = 0;
        int count = 0;
        for (int c = 0; c < input->dim; c++) {
            if (x[c] <= amount) continue;
            sum += x[c];
            change += v[c];
            count++;
        }
        amount = (sum - 1) / count;
        mean_change = change / count;
    }
    for (int c = 0; c < input->dim; c++) {
        v[c] = x[c] > amount ? v[c] - mean_change : 0;
        x[c] = x[c] > amount ? x[c] - amount : 0;
    }
}

static void kg_clip_to_box(const kg_input *input, double *x, double *v)
{
    for (int c = 0; c < input->dim; c++) {
        if (x[c] < input->least[c] || x[c] > input->most[c]) v[c] = 0;
        x[c] = kg_clamp(x[c], input->lower[c], input->upper[c]);
    }
}

/* A name, NaN and an infinite angle have no nearest point, so they stay outside. */
static void kg_clip(const kg_input *input, double *x, double *v)
{
    double u[KG_UNITS + 1];
    if (kg_to_unit(input, x, u)) return;
    if (kg_ports[input->column].is_enumeration || input->chart == KG_CIRCLE) return;
    for (int c = 0; c < input->dim; c++) {
        if (isnan(x[c])) return;
        x[c] = kg_clamp(x[c], -KG_FAR, KG_FAR);
    }
    if (input->choices) kg_clip_to_choice(input, x, v);
    else if (input->chart == KG_SIMPLEX) kg_clip_to_simplex(input, x, v);
    else if (isfinite(input->farthest)) kg_clip_to_sphere(input, x, v);
    else kg_clip_to_box(input, x, v);
}

/* The point x at which the model is evaluated. A change v of the inputs becomes that of x. */
static void kg_point(const kg_instance *self, double *x, double *v)
{
    memcpy(x, self->state.x, sizeof self->state.x);
    for (int j = 0; j < KG_DIRECTIONS && KG_CLIPS; j++)
        kg_clip(&kg_inputs[j], x + kg_inputs[j].column, v + kg_inputs[j].column);
}

/* Name the first coordinate of a direction that is beyond its bounds, or else its first. */
static int kg_fail_outside(const kg_instance *self, const kg_input *input)
{
    char message[KG_MESSAGE];
    const double *x = self->state.x;
    int i = input->column;
    for (int c = input->dim - 1; c >= 0; c--)
        if (!(x[input->column + c] >= input->least[c] && x[input->column + c] <= input->most[c]))
            i = input->column + c;
    snprintf(message, sizeof message, "At time %g, %s = %.15g is outside the model's range: %s.",
             self->state.time, kg_ports[i].name, x[i] + kg_ports[i].is_enumeration,
             kg_ports[i].range);
    return kg_fail(self, message);
}

static int kg_update(kg_instance *self)
{
    double x[KG_INPUTS], v[KG_INPUTS] = {0};
    if (self->has_values) return 1;
    kg_point(self, x, v);
    int outside = KG_FUNCTION(x, self->y);
    if (outside) return kg_fail_outside(self, &kg_inputs[outside - 1]);
    self->has_values = 1;
    return 1;
}

static int kg_is_input(size_t reference, int is_enumeration)
{
    return reference < KG_INPUTS && kg_ports[reference].is_enumeration == is_enumeration;
}

static int kg_is_output(size_t reference)
{
    return reference >= KG_INPUTS && reference < KG_TIME;
}

static int kg_no_such_variable(const kg_instance *self)
{
    return kg_fail(self, "A value reference names no variable that this function can take.");
}

/* The range is not tested yet, since the coordinates of a direction may be set one by one. */
static int kg_set(kg_instance *self, size_t reference, int is_enumeration, double value)
{
    if (!self || !kg_is_input(reference, is_enumeration)) return kg_no_such_variable(self);
    if (self->state.x[reference] != value - is_enumeration)
        self->has_values = self->has_gradient = 0;
    self->state.x[reference] = value - is_enumeration;
    return 1;
}

static int kg_get(kg_instance *self, size_t reference, int is_enumeration, double *value)
{
    if (!self) return 0;
    if (kg_is_input(reference, is_enumeration)) {
        *value = self->state.x[reference] + is_enumeration;
        return 1;
    }
    if (is_enumeration || reference < KG_INPUTS || reference > KG_TIME)
        return kg_no_such_variable(self);
    if (reference != KG_TIME && !kg_update(self)) return 0;
    *value = reference == KG_TIME ? self->state.time : self->y[reference - KG_INPUTS];
    return 1;
}

/* For the types of which there are no variables. */
static int kg_access_none(const kg_instance *self, size_t count)
{
    return count == 0 || kg_no_such_variable(self);
}

static int kg_set_time(kg_instance *self, double time)
{
    if (self) self->state.time = time;
    return self != 0;
}

/* A step of co-simulation fails if the inputs are outside, even if no output is read. */
static int kg_step(kg_instance *self, double start, double size)
{
    return kg_set_time(self, start) && kg_update(self) && kg_set_time(self, start + size);
}

/* Add one input's part to the seed v of a directional derivative. */
static int kg_seed(const kg_instance *self, size_t reference, double change, double *v)
{
    if (!self || !kg_is_input(reference, 0)) return kg_no_such_variable(self);
    v[reference] += change;
    return 1;
}

/* Compute the gradient, and carry the seed v through the clipping. */
static int kg_linearize(kg_instance *self, double *v)
{
    double x[KG_INPUTS];
    if (!self || !KG_HAS_GRADIENT) return kg_fail(self, "This model's kernel has no derivative.");
    kg_point(self, x, v);
    int outside = self->has_gradient ? 0 : KG_GRADIENT(x, self->gradient);
    if (outside > 0) return kg_fail_outside(self, &kg_inputs[outside - 1]);
    self->has_gradient = 1;
    return 1;
}

/* The derivative of one output along a seed that has passed kg_linearize. */
static int kg_sensitivity(const kg_instance *self, size_t reference, const double *v, double *out)
{
    if (!kg_is_output(reference)) return kg_no_such_variable(self);
    *out = 0;
    for (int i = 0; i < KG_INPUTS; i++)
        *out += self->gradient[(reference - KG_INPUTS) * KG_INPUTS + i] * v[i];
    return 1;
}

/* Copy a state into a saved one, which is allocated if it is 0. */
static int kg_save(const kg_instance *self, const void *state, void **saved)
{
    if (!*saved) *saved = malloc(sizeof(kg_state));
    if (!*saved) return kg_fail(self, "There is no memory for a state.");
    memcpy(*saved, state, sizeof(kg_state));
    return 1;
}

static int kg_get_state(const kg_instance *self, void **saved)
{
    return self && kg_save(self, &self->state, saved);
}

static int kg_set_state(kg_instance *self, const void *saved)
{
    if (!self || !saved) return kg_fail(self, "There is no state to set.");
    memcpy(&self->state, saved, sizeof(kg_state));
    self->has_values = self->has_gradient = 0;
    return 1;
}

static int kg_free_state(void **saved)
{
    if (!saved) return 1;
    free(*saved);
    *saved = 0;
    return 1;
}

static int kg_serialize(const kg_instance *self, const void *saved, void *bytes, size_t size)
{
    if (!saved || size < sizeof(kg_state)) return kg_fail(self, "The state is missing or too large.");
    memcpy(bytes, saved, sizeof(kg_state));
    return 1;
}

/* What `saved` holds may be undefined here, so a new state is always made. */
static int kg_deserialize(const kg_instance *self, const void *bytes, size_t size, void **saved)
{
    if (size != sizeof(kg_state)) return kg_fail(self, "These bytes are no state of this FMU.");
    *saved = 0;
    return kg_save(self, bytes, saved);
}

static int kg_unsupported(const kg_instance *self)
{
    return kg_fail(self, "A function was called that this FMU does not declare a capability for.");
}
