// ---- The entry point ----
#define LIB_ALL_LOADS 4 // for record 79: Bladed sends the blades' loads only on request
#define LIB_MOST_APART 1.0 // deg; the pitch sensors' noise at 100 Hz parts two blades by 0.16, rms

// All that a checkpoint holds.
static struct {
    char build[sizeof LIB_BUILD];
    lib_settings settings;
    char events[LIB_PATH + 32]; // the file that keeps our reports
    featherline_state supervisor;
    lib_stop stop;
    double input[FEATHERLINE_INPUTS], clock, trip_time;
    int sampled, status, code, said_slow, said_apart, asks_for_loads, controller_failed;
} lib_run;
static void *lib_library;
static lib_procedure lib_controller; // NULL unless a run is under way
static int lib_inside_controller;

static void lib_unload(void)
{
    if (lib_library) lib_close(lib_library);
    lib_library = NULL;
    lib_controller = NULL;
}

static int lib_load(lib_call *call, const char *file)
{
    const char *path = lib_run.settings.value[SET_LIBRARY], *name = lib_run.settings.value[SET_PROCEDURE];
    void *library = lib_open(path);
    if (!library) return lib_say(call, -1, "%s: cannot load DLL_FileName '%s': %s", file, path, lib_open_error());
    lib_unload();
    lib_library = library;
    lib_controller = lib_find(library, name);
    return lib_controller || lib_say(call, -1, "%s: '%s' has no procedure '%s'; see DLL_ProcName", file, path, name);
}

// The controller sees its own input file. In a checkpoint's calls that argument names the checkpoint, and stays.
static void lib_call_controller(lib_call *call, int with_own_file)
{
    char *own = lib_run.settings.value[SET_INFILE], said[LIB_PATH];
    float size = call->swap[REC_INFILE_SIZE], message_size = call->swap[REC_MESSAGE_SIZE];
    if (lib_run.controller_failed) return;
    if (with_own_file) call->swap[REC_INFILE_SIZE] = (float)(strlen(own) + 1);
    lib_inside_controller = 1;
    lib_controller(call->swap, call->fail, with_own_file ? own : call->infile, call->outname, call->message);
    lib_inside_controller = 0;
    call->swap[REC_INFILE_SIZE] = size;
    if (*call->fail < 0 && lib_run.code) { // the stop does not need it
        lib_host_string(said, call->message, FL_MIN(message_size, LIB_PATH - 1));
        lib_say(call, 1, "the stop goes on without the controller, which failed at %.3f s: %s", lib_run.clock, said);
        lib_run.controller_failed = 1;
        *call->fail = 0;
    }
}

static void lib_say_status(lib_call *call)
{
    if (lib_run.status == FEATHERLINE_ARMED) lib_say(call, 1, "armed at %.3f s", lib_run.clock);
    else lib_say(call, 1, "not armed at %.3f s: until it arms, no stop is proved safe", lib_run.clock);
}

static void lib_note_slow_host(lib_call *call, double interval)
{
    if (lib_run.said_slow || !(interval > FEATHERLINE_SAMPLE_TIME * 1.001)) return;
    lib_run.said_slow = 1;
    lib_say(call, 1, "warning: the host's step of %.6g s is longer than the proof's sample time of %.6g s, so the "
            "proof does not cover this run. Shorten the step (DLL_DT), or export with a longer --sample-time",
            interval, FEATHERLINE_SAMPLE_TIME);
}

// The model has one pitch, so individual pitch control or a stuck blade is outside the proof.
static void lib_note_blades_apart(lib_call *call)
{
    int blade;
    for (blade = 1; blade < LIB_BLADES && !lib_run.said_apart; blade++) {
        double apart = fl_abs(lib_measured_pitch(call->swap, blade) - call->swap[REC_PITCH_1]) * 180 / LIB_PI;
        lib_run.said_apart = apart > LIB_MOST_APART;
        if (lib_run.said_apart)
            lib_say(call, 1, "warning: at %.3f s blade %d is pitched %.1f deg from blade 1. The supervisor takes blade "
                    "1's pitch for all, so the proof does not cover this run", lib_run.clock, blade + 1, apart);
    }
}

// The supervisor takes no sample here: at its first call OpenFAST has no generator torque yet.
static int lib_start(lib_call *call, const char *file)
{
    int blades = lib_integer(call->swap[REC_BLADES]);
    if (lib_controller)
        lib_say(call, 1, "warning: a run starts before the last has ended. Each turbine needs its own copy of this "
                "library");
    memset(&lib_run, 0, sizeof lib_run);
    if (featherline_self_test()) return lib_say(call, -1, "the self-test fails with this compiler and processor");
    if (blades && blades != LIB_BLADES) return lib_say(call, -1, "the supervisor needs 3 blades, not %d", blades);
    if (!lib_read_settings(call, file, &lib_run.settings) || !lib_load(call, file)) return 0;
    strcpy(lib_run.build, LIB_BUILD);
    if (lib_host_string(lib_run.events, call->outname, call->swap[REC_OUTNAME_SIZE]) && lib_run.events[0])
        strcat(lib_run.events, ".featherline.txt");
    lib_run.clock = call->swap[REC_TIME];
    featherline_reset(&lib_run.supervisor);
    lib_say_status(call);
    lib_note_slow_host(call, call->swap[REC_INTERVAL]);
    return 1;
}

static void lib_watch(lib_call *call, double elapsed)
{
    double input[FEATHERLINE_INPUTS];
    int before = lib_run.status;
    lib_read_sensors(call->swap, lib_run.settings.in_tower_frame, input);
    lib_run.code = lib_supervise(&lib_run.supervisor, lib_run.sampled ? lib_run.input : input, input, elapsed,
                                 call->swap[REC_INTERVAL]);
    memcpy(lib_run.input, input, sizeof input);
    lib_run.sampled = 1;
    lib_run.status = featherline_status(&lib_run.supervisor);
    if (lib_run.code) {
        lib_run.trip_time = lib_run.clock;
        if (!fl_blames_pitch[lib_run.code]) lib_take_measured_pitch(&lib_run.stop, call->swap);
        lib_say(call, 1, "tripped at %.3f s, cause: %s. The generator is off, and the blades pitch to feather%s",
                lib_run.trip_time, featherline_cause(lib_run.code),
                before == FEATHERLINE_ARMED ? "" : ". It had not armed, so this stop is not proved safe");
    } else if (lib_run.status != before) {
        lib_say_status(call);
    }
    lib_note_slow_host(call, elapsed);
    if (!lib_run.code) lib_note_blades_apart(call);
}

static void lib_step(lib_call *call)
{
    double elapsed = lib_elapsed(call->swap, &lib_run.clock);
    if (elapsed == 0) return;
    lib_run.asks_for_loads |= !lib_has_loads(call->swap);
    if (!lib_run.sampled && lib_run.settings.start_time > 0 && lib_run.clock < lib_run.settings.start_time) return;
    if (!lib_run.code) lib_watch(call, elapsed);
    if (!lib_run.code) return;
    // Pitch is the schedule's clock, so an actuator that takes rates is followed where it really is.
    if (lib_has_rate_actuator(call->swap) && !fl_blames_pitch[lib_run.code])
        lib_take_measured_pitch(&lib_run.stop, call->swap);
    // The demand holds until the next call, so a gap in the host's clock must not become a jump in pitch.
    if (call->swap[REC_INTERVAL] > 0 && !(elapsed > 0 && elapsed < 1.5 * call->swap[REC_INTERVAL]))
        elapsed = call->swap[REC_INTERVAL];
    lib_advance_stop(&lib_run.stop, elapsed > 0 ? elapsed : FEATHERLINE_SAMPLE_TIME);
}

static void lib_finish(lib_call *call)
{
    if (lib_run.code)
        lib_say(call, 1, "this run tripped at %.3f s, cause: %s", lib_run.trip_time, featherline_cause(lib_run.code));
    else if (lib_run.status != FEATHERLINE_ARMED) lib_say(call, 1, "this run ends not armed");
}

// At a restart the host names only the checkpoint, so ours lies beside it and holds the settings too.
static int lib_checkpoint(lib_call *call, const char *file, int restart)
{
    char path[LIB_PATH + 32];
    FILE *stream;
    int done;
    snprintf(path, sizeof path, "%s.featherline", file);
    stream = fopen(path, restart ? "rb" : "wb");
    done = stream && 1 == (restart ? fread(&lib_run, sizeof lib_run, 1, stream)
                                   : fwrite(&lib_run, sizeof lib_run, 1, stream));
    if (stream && fclose(stream)) done = 0;
    if (!restart) return done || lib_say(call, 1, "warning: cannot write the checkpoint '%s'", path);
    if (done && !memcmp(lib_run.build, LIB_BUILD, sizeof LIB_BUILD)) return lib_load(call, path);
    memset(&lib_run, 0, sizeof lib_run);
    return lib_say(call, -1, done ? "the checkpoint '%s' is from another export" : "cannot read the checkpoint '%s'",
                   path);
}

// The reports also go to a file, as a batch of runs has no screen. If it cannot be written, the host still has them.
static void lib_keep_report(const lib_call *call, int anew)
{
    FILE *stream = lib_run.events[0] ? fopen(lib_run.events, anew ? "w" : "a") : NULL;
    if (!stream) return;
    fprintf(stream, "%s\n", call->report);
    fclose(stream);
}

// Our part of a call, which comes before the controller's. 0 if there is no controller to call.
static int lib_prepare(lib_call *call, int kind)
{
    char file[LIB_PATH];
    if (kind == CALL_FIRST || kind == CALL_CHECKPOINT || kind == CALL_RESTART) {
        if (!lib_host_string(file, call->infile, call->swap[REC_INFILE_SIZE]))
            return lib_say(call, -1, "the name of the parameter file is too long");
        if (kind != CALL_CHECKPOINT) return kind == CALL_FIRST ? lib_start(call, file) : lib_checkpoint(call, file, 1);
    }
    if (!lib_controller) return kind == CALL_LAST ? 0 : lib_say(call, -1, "no first call (status 0) has succeeded");
    if (kind == CALL_CHECKPOINT) lib_checkpoint(call, file, 0);
    else if (kind == CALL_LAST) lib_finish(call);
    else lib_step(call);
    return 1;
}

#ifdef __cplusplus
extern "C"
#endif
LIB_EXPORT void DISCON(float *avrSWAP, int *aviFAIL, char *accINFILE, char *avcOUTNAME, char *avcMSG)
{
    int kind = lib_integer(avrSWAP[REC_CALL]), running;
    lib_call call;
    call.swap = avrSWAP;
    call.fail = aviFAIL;
    call.infile = accINFILE;
    call.outname = avcOUTNAME;
    call.message = avcMSG;
    call.level = *aviFAIL = 0;
    if (lib_inside_controller) {
        lib_say(&call, -1, "DLL_FileName in the parameter file names this library itself, not your own controller");
        lib_deliver(&call);
        return;
    }
    running = lib_prepare(&call, kind);
    if (running) {
        lib_call_controller(&call, kind != CALL_CHECKPOINT && kind != CALL_RESTART);
        if (lib_run.code) lib_demand_stop(&lib_run.stop, avrSWAP);
        else lib_follow_controller(&lib_run.stop, avrSWAP);
        if (lib_run.asks_for_loads && !avrSWAP[REC_LOADS_REQUEST]) avrSWAP[REC_LOADS_REQUEST] = LIB_ALL_LOADS;
    }
    if (call.level) {
        lib_keep_report(&call, kind == CALL_FIRST);
        lib_deliver(&call);
    }
    if (!running || kind == CALL_LAST) lib_unload();
}
