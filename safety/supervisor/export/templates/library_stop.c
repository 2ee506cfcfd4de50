// ---- The stop that the certificate is about: no generator torque, no brake, and the pitch schedule ----
typedef struct {
    double pitch[LIB_BLADES]; // in the stop, where each blade is sent; before it, where the blade is thought to be
    double rate[LIB_BLADES];
    double reading[LIB_BLADES]; // the last before the trip
} lib_stop;

static int lib_is_pitch(double angle)
{
    return fl_abs(angle) <= LIB_PI;
}

static int lib_has_rate_actuator(const float *swap)
{
    return lib_integer(swap[REC_RATE_ACTUATOR]) == 1;
}

// Under collective control, blade 1 stands for all.
static double lib_measured_pitch(const float *swap, int blade)
{
    static const int records[LIB_BLADES] = {REC_PITCH_1, REC_PITCH_2, REC_PITCH_3};
    return swap[records[lib_integer(swap[REC_INDIVIDUAL_PITCH]) == 1 ? blade : 0]];
}

// Where the schedule is `seconds` after it passed `pitch`. A blade beyond feather stays there.
static double lib_scheduled(double pitch, double seconds)
{
    int stage;
    for (stage = 0; stage < LIB_STAGES; stage++) {
        double left = (fl_stage_end[stage] - pitch) / fl_stage_rate[stage];
        if (left >= seconds) return pitch + fl_stage_rate[stage] * seconds;
        if (left > 0) {
            pitch = fl_stage_end[stage];
            seconds -= left;
        }
    }
    return pitch;
}

// Before a trip: remembers where the stop would start if the pitch sensor failed. That is the last reading; or, while
// the reading stands still and so may be frozen, the controller's demand.
static void lib_follow_controller(lib_stop *stop, const float *swap)
{
    int individual = lib_integer(swap[REC_INDIVIDUAL_PITCH]) == 1, blade;
    for (blade = 0; blade < LIB_BLADES; blade++) {
        double demand = swap[individual ? REC_BLADE_DEMAND + blade : REC_PITCH_DEMAND];
        double reading = lib_measured_pitch(swap, blade);
        double pitch = reading == stop->reading[blade] && !lib_has_rate_actuator(swap) ? demand : reading;
        if (lib_is_pitch(pitch)) stop->pitch[blade] = pitch;
        stop->reading[blade] = reading;
    }
}

static void lib_take_measured_pitch(lib_stop *stop, const float *swap)
{
    int blade;
    for (blade = 0; blade < LIB_BLADES; blade++)
        if (lib_is_pitch(lib_measured_pitch(swap, blade))) stop->pitch[blade] = lib_measured_pitch(swap, blade);
}

static void lib_advance_stop(lib_stop *stop, double seconds)
{
    int blade;
    for (blade = 0; blade < LIB_BLADES; blade++) {
        double next = lib_scheduled(stop->pitch[blade], seconds);
        stop->rate[blade] = (next - stop->pitch[blade]) / seconds;
        stop->pitch[blade] = next;
    }
}

static void lib_demand_stop(const lib_stop *stop, float *swap)
{
    int blade;
    for (blade = 0; blade < LIB_BLADES; blade++)
        swap[REC_BLADE_DEMAND + blade] = (float)(lib_has_rate_actuator(swap) ? stop->rate[blade] : stop->pitch[blade]);
    swap[REC_PITCH_DEMAND] = (float)stop->pitch[0];
    swap[REC_PITCH_RATE_DEMAND] = (float)stop->rate[0];
    swap[REC_TORQUE_DEMAND] = swap[REC_CONTACTOR] = swap[REC_BRAKE] = 0;
    swap[REC_PITCH_OVERRIDE] = swap[REC_TORQUE_OVERRIDE] = 0; // 0 leaves both to this library
}
