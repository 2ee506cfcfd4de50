// Switches on: not armed, with no trip and no estimate. Call it before the first step.
void featherline_reset(featherline_state *state);
// Call it every FEATHERLINE_SAMPLE_TIME seconds. Any answer but 0 means trip, and stays until a release.
// The answer is 0 while not armed too, and then promises nothing: show featherline_status.
int featherline_step(featherline_state *state, const double input[FEATHERLINE_INPUTS]);
// The same, `elapsed` seconds after the last step: above 0, and at most FEATHERLINE_LONGEST_STEP, or it trips.
// The proof covers steps of at most FEATHERLINE_SAMPLE_TIME.
int featherline_step_after(featherline_state *state, const double input[FEATHERLINE_INPUTS], double elapsed);
// The operator's reset: releases the latch. The estimator runs on, and a turbine that is not idling stays armed.
void featherline_release(featherline_state *state);
// FEATHERLINE_NOT_ARMED, FEATHERLINE_ARMED or FEATHERLINE_TRIPPED.
int featherline_status(const featherline_state *state);
// The latest estimates, which the macros FEATHERLINE_ESTIMATE_... index.
const double *featherline_estimates(const featherline_state *state);
// The name of an answer, in UTF-8.
const char *featherline_cause(int code);
// The number of built-in tests that fail on this compiler and processor.
int featherline_self_test(void);
