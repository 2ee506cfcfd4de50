void featherline_reset(featherline_state *state)
{
    volatile unsigned char *bytes = (volatile unsigned char *)state; // volatile, or this would become a memset call
    unsigned k;
    for (k = 0; k < sizeof *state; k++) bytes[k] = 0;
}

int featherline_step(featherline_state *state, const double input[FEATHERLINE_INPUTS])
{
    return (int)fl_step(state, input, FEATHERLINE_SAMPLE_TIME);
}

int featherline_step_after(featherline_state *state, const double input[FEATHERLINE_INPUTS], double elapsed)
{
    return (int)fl_step(state, input, elapsed);
}

void featherline_release(featherline_state *state)
{
    fl_release(state);
}

int featherline_status(const featherline_state *state)
{
    return (int)fl_status((featherline_state *)state); // which only reads
}

const double *featherline_estimates(const featherline_state *state)
{
    return state->estimate;
}

const char *featherline_cause(int code)
{
    return code >= 0 && code < FEATHERLINE_CAUSES ? fl_causes[code] : "unknown code";
}

int featherline_self_test(void)
{
    volatile double zero = 0;
    double broken[FEATHERLINE_INPUTS];
    featherline_state state;
    int failures = 0, k;
    featherline_reset(&state);
    for (k = 0; k < FEATHERLINE_VECTORS; k++) {
        int code;
        if (fl_vector_releases[k]) featherline_release(&state);
        code = featherline_step_after(&state, &fl_vector_inputs[k * FEATHERLINE_INPUTS], fl_vector_elapsed[k]);
        failures += code != fl_vector_codes[k] || featherline_status(&state) != fl_vector_statuses[k]
                    || !(fl_abs(state.estimate[FEATHERLINE_ESTIMATE_FILTERED_WIND] - fl_vector_winds[k])
                         <= FEATHERLINE_WIND_TOLERANCE);
    }
    for (k = 0; k < FEATHERLINE_INPUTS; k++) broken[k] = k ? fl_vector_inputs[k] : zero / zero;
    featherline_reset(&state);
    return failures + (featherline_step(&state, broken) == FEATHERLINE_RUN);
}
