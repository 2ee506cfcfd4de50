typedef struct { int code; } featherline_state;
// Releases the latch. Call it before the first step.
void featherline_reset(featherline_state *state);
// Call it once a sample. 0 to keep running; any other answer means trip, and stays until a reset.
int featherline_step(featherline_state *state, const double input[FEATHERLINE_INPUTS]);
// The answer for one sample, without the latch.
int featherline_evaluate(const double input[FEATHERLINE_INPUTS]);
// The name of an answer, in UTF-8.
const char *featherline_cause(int code);
// The number of built-in tests that fail on this compiler and processor.
int featherline_self_test(void);
