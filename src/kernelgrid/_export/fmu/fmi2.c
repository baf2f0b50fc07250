/* The functions of FMI 2.0, for model exchange and co-simulation. */

#ifndef fmi2Functions_h
typedef enum { fmi2OK = 0, fmi2Discard = 2, fmi2Error = 3 } fmi2Status;
typedef int fmi2Type, fmi2StatusKind;
enum { fmi2LastSuccessfulTime = 2, fmi2Terminated = 3 };
typedef void (*fmi2CallbackLogger)(void *, const char *, fmi2Status, const char *, const char *, ...);
typedef struct {
    fmi2CallbackLogger logger;
    void (*unused[3])(void);
    void *componentEnvironment;
} fmi2CallbackFunctions;
typedef struct {
    int flags[5];
    double next_time;
} fmi2EventInfo;
#endif

#if defined fmi2Functions_h
#define KG_API(type, name) type fmi2##name
#elif defined FMI2_FUNCTION_PREFIX && !defined FMI2_OVERRIDE_FUNCTION_PREFIX
#define KG_API(type, name) type KG_JOIN(FMI2_FUNCTION_PREFIX, fmi2##name)
#else
#define KG_API(type, name) KG_EXPORT type fmi2##name
#endif

/* A function whose whole work is one expression, which says whether it succeeded. */
#define KG_DEFINE(name, parameters, success) \
    KG_API(fmi2Status, name) parameters { return (success) ? fmi2OK : fmi2Error; }
#define KG_REFERENCES void *self, const unsigned references[], size_t count

static void kg_log(const kg_logger *logger, const char *message)
{
    fmi2CallbackLogger function = (fmi2CallbackLogger)logger->function;
    if (function)
        function(logger->environment, logger->name, fmi2Error, "logStatusError", "%s", message);
}

KG_API(const char *, GetTypesPlatform)(void) { return "default"; }
KG_API(const char *, GetVersion)(void) { return "2.0"; }

KG_API(void *, Instantiate)(const char *name, fmi2Type type, const char *token, const char *resources,
                            const fmi2CallbackFunctions *callbacks, int is_visible, int is_logging)
{
    kg_logger logger = {0, 0, name};
    if (callbacks) {
        logger.function = (void (*)(void))callbacks->logger;
        logger.environment = callbacks->componentEnvironment;
    }
    return kg_instantiate(logger, token);
}

KG_API(void, FreeInstance)(void *self) { free(self); }

KG_DEFINE(SetDebugLogging, (void *self, int is_on, size_t count, const char *const kinds[]), self)
KG_DEFINE(SetupExperiment,
          (void *self, int has_tolerance, double tolerance, double start, int has_stop, double stop),
          kg_set_time(self, start))
KG_DEFINE(EnterInitializationMode, (void *self), self)
KG_DEFINE(ExitInitializationMode, (void *self), self)
KG_DEFINE(Terminate, (void *self), self)
KG_DEFINE(Reset, (void *self), kg_reset(self))

KG_API(fmi2Status, GetReal)(KG_REFERENCES, double values[])
{
    for (size_t k = 0; k < count; k++)
        if (!kg_get(self, references[k], 0, &values[k])) return fmi2Error;
    return fmi2OK;
}

KG_API(fmi2Status, SetReal)(KG_REFERENCES, const double values[])
{
    for (size_t k = 0; k < count; k++)
        if (!kg_set(self, references[k], 0, values[k])) return fmi2Error;
    return fmi2OK;
}

KG_API(fmi2Status, GetInteger)(KG_REFERENCES, int values[])
{
    for (size_t k = 0; k < count; k++) {
        double value;
        if (!kg_get(self, references[k], 1, &value)) return fmi2Error;
        values[k] = (int)value;
    }
    return fmi2OK;
}

KG_API(fmi2Status, SetInteger)(KG_REFERENCES, const int values[])
{
    for (size_t k = 0; k < count; k++)
        if (!kg_set(self, references[k], 1, values[k])) return fmi2Error;
    return fmi2OK;
}

KG_DEFINE(GetBoolean, (KG_REFERENCES, int values[]), kg_access_none(self, count))
KG_DEFINE(SetBoolean, (KG_REFERENCES, const int values[]), kg_access_none(self, count))
KG_DEFINE(GetString, (KG_REFERENCES, const char *values[]), kg_access_none(self, count))
KG_DEFINE(SetString, (KG_REFERENCES, const char *const values[]), kg_access_none(self, count))

KG_API(fmi2Status, GetDirectionalDerivative)(KG_REFERENCES, const unsigned knowns[], size_t seeds,
                                             const double seed[], double sensitivities[])
{
    double v[KG_INPUTS] = {0};
    for (size_t k = 0; k < seeds; k++)
        if (!kg_seed(self, knowns[k], seed[k], v)) return fmi2Error;
    if (!kg_linearize(self, v)) return fmi2Error;
    for (size_t k = 0; k < count; k++)
        if (!kg_sensitivity(self, references[k], v, &sensitivities[k])) return fmi2Error;
    return fmi2OK;
}

KG_DEFINE(GetFMUstate, (void *self, void **saved), kg_get_state(self, saved))
KG_DEFINE(SetFMUstate, (void *self, void *saved), kg_set_state(self, saved))
KG_DEFINE(FreeFMUstate, (void *self, void **saved), kg_free_state(saved))
KG_DEFINE(SerializeFMUstate, (void *self, void *saved, char bytes[], size_t size),
          kg_serialize(self, saved, bytes, size))
KG_DEFINE(DeSerializeFMUstate, (void *self, const char bytes[], size_t size, void **saved),
          kg_deserialize(self, bytes, size, saved))

KG_API(fmi2Status, SerializedFMUstateSize)(void *self, void *saved, size_t *size)
{
    *size = sizeof(kg_state);
    return fmi2OK;
}

/* Model exchange. There are no continuous states and no events. */

KG_API(fmi2Status, NewDiscreteStates)(void *self, fmi2EventInfo *events)
{
    memset(events, 0, sizeof *events);
    return fmi2OK;
}

KG_API(fmi2Status, CompletedIntegratorStep)(void *self, int is_final, int *has_event, int *has_ended)
{
    *has_event = *has_ended = 0;
    return fmi2OK;
}

KG_DEFINE(EnterEventMode, (void *self), self)
KG_DEFINE(EnterContinuousTimeMode, (void *self), self)
KG_DEFINE(SetTime, (void *self, double time), kg_set_time(self, time))
KG_DEFINE(SetContinuousStates, (void *self, const double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetContinuousStates, (void *self, double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetNominalsOfContinuousStates, (void *self, double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetDerivatives, (void *self, double x[], size_t n), kg_access_none(self, n))
KG_DEFINE(GetEventIndicators, (void *self, double x[], size_t n), kg_access_none(self, n))

/* Co-simulation. A status that is not available is answered with fmi2Discard. */

KG_DEFINE(DoStep, (void *self, double start, double size, int is_final), kg_step(self, start, size))
KG_DEFINE(CancelStep, (void *self), kg_unsupported(self))
KG_DEFINE(SetRealInputDerivatives, (KG_REFERENCES, const int orders[], const double values[]),
          kg_unsupported(self))
KG_DEFINE(GetRealOutputDerivatives, (KG_REFERENCES, const int orders[], double values[]),
          kg_unsupported(self))

KG_API(fmi2Status, GetRealStatus)(void *self, fmi2StatusKind kind, double *value)
{
    return kind == fmi2LastSuccessfulTime && kg_get(self, KG_TIME, 0, value) ? fmi2OK : fmi2Discard;
}

KG_API(fmi2Status, GetBooleanStatus)(void *self, fmi2StatusKind kind, int *value)
{
    *value = 0;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

KG_API(fmi2Status, GetStatus)(void *self, fmi2StatusKind kind, fmi2Status *x) { return fmi2Discard; }
KG_API(fmi2Status, GetIntegerStatus)(void *self, fmi2StatusKind kind, int *x) { return fmi2Discard; }
KG_API(fmi2Status, GetStringStatus)(void *self, fmi2StatusKind kind, const char **x) { return fmi2Discard; }
