// ---- From the host's records and clock to the supervisor's samples ----
#define LIB_SINGLE_ROUNDING 2.5e-7 // twice the relative spacing of the host's floats
#define LIB_MOST_PARTS 100         // a host's step that needs more is passed on whole, and trips

// The angle less whole turns, in [-pi, pi]. What is no angle stays as it is.
static double lib_within_turn(double angle)
{
    if (!(fl_abs(angle) < 1e9)) return angle;
    return angle - 2 * LIB_PI * (double)(long)(angle / (2 * LIB_PI) + (angle < 0 ? -0.5 : 0.5));
}

// OpenFAST's records 53 and 54 are in the tower's frame, which does not yaw. This is 53 cos(37) + 54 sin(37), by
// Taylor's series, since the library links no libm. Its first term left out is below pi^22 / 22! = 8e-11.
static double lib_along_nacelle(const float *swap)
{
    double angle = lib_within_turn(swap[REC_NACELLE_ANGLE]), cosine = 0, sine = 0, term = 1;
    int k;
    if (angle == 0) return swap[REC_FORE_AFT];
    for (k = 0; k < 22; k += 2) {
        cosine += term;
        term *= angle / (k + 1);
        sine += term;
        term *= -angle / (k + 2);
    }
    return swap[REC_FORE_AFT] * cosine + swap[REC_SIDE_TO_SIDE] * sine;
}

static void lib_read_sensors(const float *swap, int in_tower_frame, double input[FEATHERLINE_INPUTS])
{
    int blade;
    input[FEATHERLINE_INPUT_PITCH] = swap[REC_PITCH_1];
    input[FEATHERLINE_INPUT_ROTOR_SPEED] = swap[REC_ROTOR_SPEED];
    input[FEATHERLINE_INPUT_GENERATOR_SPEED] = swap[REC_GENERATOR_SPEED];
    input[FEATHERLINE_INPUT_GENERATOR_TORQUE] = swap[REC_GENERATOR_TORQUE];
    input[FEATHERLINE_INPUT_TOWER_ACCELERATION] = in_tower_frame ? lib_along_nacelle(swap) : swap[REC_FORE_AFT];
    input[FEATHERLINE_INPUT_AZIMUTH] = swap[REC_AZIMUTH];
    for (blade = 0; blade < LIB_BLADES; blade++) {
        input[FEATHERLINE_INPUT_OUT_OF_PLANE_MOMENT_1 + blade] = swap[REC_OUT_OF_PLANE + blade];
        input[FEATHERLINE_INPUT_IN_PLANE_MOMENT_1 + blade] = swap[REC_IN_PLANE + blade];
    }
}

static int lib_has_loads(const float *swap)
{
    int blade, found = 0;
    for (blade = 0; blade < LIB_BLADES; blade++) found |= swap[REC_OUT_OF_PLANE + blade] != 0;
    return found;
}

// The seconds since the last step, or 0 if the host repeats it. An hour into a run a float's time is good to only
// 0.2 ms, so the host's interval is taken wherever the time agrees with it, and `clock` adds those up.
static double lib_elapsed(const float *swap, double *clock)
{
    double time = swap[REC_TIME], interval = swap[REC_INTERVAL], passed = time - *clock;
    double rounding = LIB_SINGLE_ROUNDING * fl_abs(time);
    if (interval > 0 && fl_abs(passed - interval) <= rounding) {
        *clock += interval;
        return interval;
    }
    if (fl_abs(passed) <= rounding) return 0;
    *clock = time;
    return passed;
}

// One step of the supervisor. If the host's interval is longer than the estimator takes, several, with the sensors
// interpolated from `last`. A gap that the interval does not explain is not filled in: the supervisor trips on it.
static int lib_supervise(featherline_state *state, const double *last, const double *input, double elapsed,
                         double interval)
{
    double needed = elapsed / FEATHERLINE_LONGEST_STEP * (1 - LIB_SINGLE_ROUNDING), between[FEATHERLINE_INPUTS];
    int parts, part, k;
    if (!(elapsed > FEATHERLINE_LONGEST_STEP && needed < LIB_MOST_PARTS) || elapsed > 1.5 * interval)
        return featherline_step_after(state, input, elapsed);
    parts = (int)needed + 1;
    elapsed = FL_MIN(elapsed / parts, FEATHERLINE_LONGEST_STEP);
    for (part = 1; part < parts; part++) {
        for (k = 0; k < FEATHERLINE_INPUTS; k++) {
            double change = input[k] - last[k];
            between[k] = last[k] + (k == FEATHERLINE_INPUT_AZIMUTH ? lib_within_turn(change) : change) * part / parts;
        }
        featherline_step_after(state, between, elapsed);
    }
    return featherline_step_after(state, input, elapsed);
}
