/* The functions of FMI 3.0, for model exchange and co-simulation. */

#include <stdbool.h>
#include <stdint.h>

#ifndef fmi3Functions_h
typedef enum { fmi3OK = 0, fmi3Error = 3 } fmi3Status;
typedef int fmi3DependencyKind, fmi3IntervalQualifier;
typedef void (*fmi3LogMessageCallback)(void *, fmi3Status, const char *, const char *);
/* These four are never called. */
typedef void (*fmi3IntermediateUpdateCallback)(void), (*fmi3ClockUpdateCallback)(void);
typedef void (*fmi3LockPreemptionCallback)(void), (*fmi3UnlockPreemptionCallback)(void);
#endif

#if defined fmi3Functions_h
#define KG_API(type, name) type fmi3##name
#elif defined FMI3_FUNCTION_PREFIX && !defined FMI3_OVERRIDE_FUNCTION_PREFIX && defined FMI3_Export
#define KG_API(type, name) FMI3_Export type KG_JOIN(FMI3_FUNCTION_PREFIX, fmi3##name)
#elif defined FMI3_FUNCTION_PREFIX && !defined FMI3_OVERRIDE_FUNCTION_PREFIX
#define KG_API(type, name) type KG_JOIN(FMI3_FUNCTION_PREFIX, fmi3##name)
#else
#define KG_API(type, name) KG_EXPORT type fmi3##name
#endif

/* A function whose whole work is one expression, which says whether it succeeded. */
#define KG_DEFINE(name, parameters, success) \
    KG_API(fmi3Status, name) parameters { return (success) ? fmi3OK : fmi3Error; }
#define KG_UNSUPPORTED(name, parameters) KG_DEFINE(name, parameters, kg_unsupported(self))
#define KG_REFERENCES void *self, const uint32_t references[], size_t count
#define KG_IDENTITY \
    const char *name, const char *token, const char *resources, bool is_visible, bool is_logging

static void kg_log(const kg_logger *logger, const char *message)
{
    fmi3LogMessageCallback function = (fmi3LogMessageCallback)logger->function;
    if (function) function(logger->environment, fmi3Error, "logStatusError", message);
}

KG_API(const char *, GetVersion)(void) { return "3.0"; }

KG_API(void *, InstantiateModelExchange)(KG_IDENTITY, void *environment, fmi3LogMessageCallback say)
{
    kg_logger logger = {(void (*)(void))say, environment, name};
    return kg_instantiate(logger, token);
}

KG_API(void *, InstantiateCoSimulation)(KG_IDENTITY, bool has_event_mode, bool may_return_early,
                                        const uint32_t watched[], size_t count, void *environment,
                                        fmi3LogMessageCallback say, fmi3IntermediateUpdateCallback update)
{
    kg_logger logger = {(void (*)(void))say, environment, name};
    return kg_instantiate(logger, token);
}

KG_API(void *, InstantiateScheduledExecution)(KG_IDENTITY, void *environment, fmi3LogMessageCallback say,
                                              fmi3ClockUpdateCallback tick, fmi3LockPreemptionCallback lock,
                                              fmi3UnlockPreemptionCallback unlock)
{
    kg_logger logger = {(void (*)(void))say, environment, name};
    kg_log(&logger, "This FMU is for model exchange and co-simulation only.");
    return 0;
}

KG_API(void, FreeInstance)(void *self) { free(self); }

KG_DEFINE(SetDebugLogging, (void *self, bool is_on, size_t count, const char *const kinds[]), self)
KG_DEFINE(EnterInitializationMode,
          (void *self, bool has_tolerance, double tolerance, double start, bool has_stop, double stop),
          kg_set_time(self, start))
KG_DEFINE(ExitInitializationMode, (void *self), self)
KG_DEFINE(EnterEventMode, (void *self), self)
KG_DEFINE(Terminate, (void *self), self)
KG_DEFINE(Reset, (void *self), kg_reset(self))

static int kg_are_scalars(const kg_instance *self, size_t references, size_t values)
{
    return references == values || kg_fail(self, "Each value reference needs exactly one value.");
}

KG_API(fmi3Status, GetFloat64)(KG_REFERENCES, double values[], size_t size)
{
    if (!kg_are_scalars(self, count, size)) return fmi3Error;
    for (size_t k = 0; k < count; k++)
        if (!kg_get(self, references[k], 0, &values[k])) return fmi3Error;
    return fmi3OK;
}

KG_API(fmi3Status, SetFloat64)(KG_REFERENCES, const double values[], size_t size)
{
    if (!kg_are_scalars(self, count, size)) return fmi3Error;
    for (size_t k = 0; k < count; k++)
        if (!kg_set(self, references[k], 0, values[k])) return fmi3Error;
    return fmi3OK;
}

KG_API(fmi3Status, GetInt64)(KG_REFERENCES, int64_t values[], size_t size)
{
    if (!kg_are_scalars(self, count, size)) return fmi3Error;
    for (size_t k = 0; k < count; k++) {
        double value;
        if (!kg_get(self, references[k], 1, &value)) return fmi3Error;
        values[k] = (int64_t)value;
    }
    return fmi3OK;
}

KG_API(fmi3Status, SetInt64)(KG_REFERENCES, const int64_t values[], size_t size)
{
    if (!kg_are_scalars(self, count, size)) return fmi3Error;
    for (size_t k = 0; k < count; k++)
        if (!kg_set(self, references[k], 1, (double)values[k])) return fmi3Error;
    return fmi3OK;
}

#define KG_NO_VARIABLES(name, type) \
    KG_DEFINE(Get##name, (KG_REFERENCES, type values[], size_t size), kg_access_none(self, count)) \
    KG_DEFINE(Set##name, (KG_REFERENCES, type const values[], size_t size), kg_access_none(self, count))
KG_NO_VARIABLES(Float32, float)
KG_NO_VARIABLES(Int8, int8_t)
KG_NO_VARIABLES(UInt8, uint8_t)
KG_NO_VARIABLES(Int16, int16_t)
KG_NO_VARIABLES(UInt16, uint16_t)
KG_NO_VARIABLES(Int32, int32_t)
KG_NO_VARIABLES(UInt32, uint32_t)
KG_NO_VARIABLES(UInt64, uint64_t)
KG_NO_VARIABLES(Boolean, bool)
KG_NO_VARIABLES(String, const char *)
KG_DEFINE(GetBinary, (KG_REFERENCES, size_t sizes[], const uint8_t *values[], size_t size),
          kg_access_none(self, count))
KG_DEFINE(SetBinary, (KG_REFERENCES, const size_t sizes[], const uint8_t *const values[], size_t size),
          kg_access_none(self, count))
KG_DEFINE(GetClock, (KG_REFERENCES, bool values[]), kg_access_none(self, count))
KG_DEFINE(SetClock, (KG_REFERENCES, const bool values[]), kg_access_none(self, count))

#define KG_DERIVATIVE KG_REFERENCES, const uint32_t knowns[], size_t known_count, \
                      const double seed[], size_t seeds, double sensitivities[], size_t size

KG_API(fmi3Status, GetDirectionalDerivative)(KG_DERIVATIVE)
{
    double v[KG_INPUTS] = {0};
    if (!kg_are_scalars(self, known_count, seeds) || !kg_are_scalars(self, count, size))
        return fmi3Error;
    for (size_t k = 0; k < seeds; k++)
        if (!kg_seed(self, knowns[k], seed[k], v)) return fmi3Error;
    if (!kg_linearize(self, v)) return fmi3Error;
    for (size_t k = 0; k < count; k++)
        if (!kg_sensitivity(self, references[k], v, &sensitivities[k])) return fmi3Error;
    return fmi3OK;
}

KG_DEFINE(GetFMUState, (void *self, void **saved), kg_get_state(self, saved))
KG_DEFINE(SetFMUState, (void *self, void *saved), kg_set_state(self, saved))
KG_DEFINE(FreeFMUState, (void *self, void **saved), kg_free_state(saved))
KG_DEFINE(SerializeFMUState, (void *self, void *saved, uint8_t bytes[], size_t size),
          kg_serialize(self, saved, bytes, size))
KG_DEFINE(DeserializeFMUState, (void *self, const uint8_t bytes[], size_t size, void **saved),
          kg_deserialize(self, bytes, size, saved))

KG_API(fmi3Status, SerializedFMUStateSize)(void *self, void *saved, size_t *size)
{
    *size = sizeof(kg_state);
    return fmi3OK;
}

/* Model exchange. There are no continuous states and no events. */

KG_API(fmi3Status, UpdateDiscreteStates)(void *self, bool *needs_update, bool *has_ended,
                                         bool *has_new_nominals, bool *has_new_states,
                                         bool *has_next_time, double *next_time)
{
    *needs_update = *has_ended = *has_new_nominals = *has_new_states = *has_next_time = false;
    *next_time = 0;
    return fmi3OK;
}

KG_API(fmi3Status, CompletedIntegratorStep)(void *self, bool is_final, bool *has_event, bool *has_ended)
{
    *has_event = *has_ended = false;
    return fmi3OK;
}

KG_API(fmi3Status, GetNumberOfContinuousStates)(void *self, size_t *count)
{
    *count = 0;
    return fmi3OK;
}

KG_API(fmi3Status, GetNumberOfEventIndicators)(void *self, size_t *count)
{
    *count = 0;
    return fmi3OK;
}

KG_DEFINE(EvaluateDiscreteStates, (void *self), self)
KG_DEFINE(EnterContinuousTimeMode, (void *self), self)
KG_DEFINE(SetTime, (void *self, double time), kg_set_time(self, time))
KG_DEFINE(SetContinuousStates, (void *self, const double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetContinuousStates, (void *self, double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetNominalsOfContinuousStates, (void *self, double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetContinuousStateDerivatives, (void *self, double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetEventIndicators, (void *self, double x[], size_t n), kg_access_none(self, n))

/* Co-simulation. */

KG_DEFINE(EnterStepMode, (void *self), self)

KG_API(fmi3Status, DoStep)(void *self, double start, double size, bool is_final, bool *has_event,
                           bool *has_ended, bool *is_early, double *reached)
{
    int has_stepped = kg_step(self, start, size);
    *has_event = *has_ended = *is_early = false;
    *reached = has_stepped ? start + size : start;
    return has_stepped ? fmi3OK : fmi3Error;
}

/* The standard asks for every function, also for those of capabilities that an FMU lacks. */

KG_UNSUPPORTED(GetAdjointDerivative, (KG_DERIVATIVE))
KG_UNSUPPORTED(GetOutputDerivatives, (KG_REFERENCES, const int32_t orders[], double x[], size_t n))
KG_UNSUPPORTED(GetNumberOfVariableDependencies, (void *self, uint32_t reference, size_t *count))
KG_UNSUPPORTED(GetVariableDependencies, (void *self, uint32_t reference, size_t rows[], uint32_t knowns[],
                                         size_t columns[], fmi3DependencyKind kinds[], size_t count))
KG_UNSUPPORTED(EnterConfigurationMode, (void *self))
KG_UNSUPPORTED(ExitConfigurationMode, (void *self))
KG_UNSUPPORTED(GetIntervalDecimal, (KG_REFERENCES, double x[], fmi3IntervalQualifier kinds[]))
KG_UNSUPPORTED(GetIntervalFraction, (KG_REFERENCES, uint64_t p[], uint64_t q[], fmi3IntervalQualifier kinds[]))
KG_UNSUPPORTED(SetIntervalDecimal, (KG_REFERENCES, const double x[]))
KG_UNSUPPORTED(SetIntervalFraction, (KG_REFERENCES, const uint64_t p[], const uint64_t q[]))
KG_UNSUPPORTED(GetShiftDecimal, (KG_REFERENCES, double x[]))
KG_UNSUPPORTED(GetShiftFraction, (KG_REFERENCES, uint64_t p[], uint64_t q[]))
KG_UNSUPPORTED(SetShiftDecimal, (KG_REFERENCES, const double x[]))
KG_UNSUPPORTED(SetShiftFraction, (KG_REFERENCES, const uint64_t p[], const uint64_t q[]))
KG_UNSUPPORTED(ActivateModelPartition, (void *self, uint32_t clock, double time))
