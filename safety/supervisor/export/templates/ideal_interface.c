int featherline_evaluate(const double input[FEATHERLINE_INPUTS])
{
    fl_work work;
    return (int)fl_answer(&work, input);
}

void featherline_reset(featherline_state *state)
{
    state->code = FEATHERLINE_RUN;
}

int featherline_step(featherline_state *state, const double input[FEATHERLINE_INPUTS])
{
    if (state->code == FEATHERLINE_RUN) state->code = featherline_evaluate(input);
    return state->code;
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
    for (k = 0; k < FEATHERLINE_VECTORS; k++) {
        featherline_reset(&state);
        failures += featherline_step(&state, &fl_vector_inputs[k * FEATHERLINE_INPUTS]) != fl_vector_codes[k];
        if (state.code != FEATHERLINE_RUN) failures += featherline_step(&state, fl_vector_inputs) != fl_vector_codes[k];
    }
    for (k = 0; k < FEATHERLINE_INPUTS; k++) broken[k] = k ? fl_vector_inputs[k] : zero / zero;
    return failures + (featherline_evaluate(broken) != FEATHERLINE_INVALID_INPUT);
}
