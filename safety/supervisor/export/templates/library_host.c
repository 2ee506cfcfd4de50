// ---- The host: its records, its strings and our messages to it ----
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// Indices into avrSWAP: the record's number, less one. Units are SI.
enum {
    REC_CALL = 1 - 1,
    REC_TIME = 2 - 1,
    REC_INTERVAL = 3 - 1,
    REC_PITCH_1 = 4 - 1,
    REC_RATE_ACTUATOR = 10 - 1, // 0 if pitch demands are angles, 1 if they are rates
    REC_GENERATOR_SPEED = 20 - 1,
    REC_ROTOR_SPEED = 21 - 1,
    REC_GENERATOR_TORQUE = 23 - 1,
    REC_INDIVIDUAL_PITCH = 28 - 1,
    REC_OUT_OF_PLANE = 30 - 1, // three blades
    REC_PITCH_2 = 33 - 1,
    REC_PITCH_3 = 34 - 1,
    REC_CONTACTOR = 35 - 1,
    REC_BRAKE = 36 - 1,
    REC_NACELLE_ANGLE = 37 - 1,
    REC_BLADE_DEMAND = 42 - 1, // three blades
    REC_PITCH_DEMAND = 45 - 1,
    REC_PITCH_RATE_DEMAND = 46 - 1,
    REC_TORQUE_DEMAND = 47 - 1,
    REC_MESSAGE_SIZE = 49 - 1,
    REC_INFILE_SIZE = 50 - 1,
    REC_OUTNAME_SIZE = 51 - 1,
    REC_FORE_AFT = 53 - 1,
    REC_SIDE_TO_SIDE = 54 - 1,
    REC_PITCH_OVERRIDE = 55 - 1,
    REC_TORQUE_OVERRIDE = 56 - 1,
    REC_AZIMUTH = 60 - 1,
    REC_BLADES = 61 - 1,
    REC_IN_PLANE = 69 - 1, // three blades
    REC_LOADS_REQUEST = 79 - 1
};
enum { CALL_FIRST = 0, CALL_LAST = -1, CALL_CHECKPOINT = -8, CALL_RESTART = -9 }; // any other call is a step
enum { LIB_BLADES = 3, LIB_PATH = 2048, LIB_MESSAGE = 3 * LIB_PATH };
#define LIB_PI 3.14159265358979323846

// One call from the host.
typedef struct {
    float *swap;
    int *fail;
    char *infile, *outname, *message;
    int level; // of our own report: 0 if there is none, 1 for a notice, -1 for an error
    char report[LIB_MESSAGE];
} lib_call;

static int lib_integer(float record)
{
    return fl_abs(record) < 1e9 ? (int)(record + (record < 0 ? -0.5 : 0.5)) : 0;
}

static int lib_is_space(char c)
{
    return c == ' ' || c == '\t';
}

// A string of the host's, which ends at its size record or at a null, and may be padded. 0 if it is too long.
static int lib_host_string(char out[LIB_PATH], const char *text, float size_record)
{
    int size = lib_integer(size_record), length = 0;
    while (text && (size <= 0 || length < size) && text[length]) length++;
    while (length > 0 && lib_is_space(text[length - 1])) length--;
    out[0] = 0;
    if (length >= LIB_PATH) return 0;
    if (length > 0) memcpy(out, text, (size_t)length);
    out[length] = 0;
    return 1;
}

// Adds a line to this call's report. Gives 0, so that a failing function can return it.
#ifdef __GNUC__
__attribute__((format(printf, 3, 4)))
#endif
static int lib_say(lib_call *call, int level, const char *format, ...)
{
    size_t used = call->level ? strlen(call->report) : 0;
    va_list arguments;
    snprintf(call->report + used, LIB_MESSAGE - used, "%sFeatherline: ", used ? "\n" : "");
    used = strlen(call->report);
    va_start(arguments, format);
    vsnprintf(call->report + used, LIB_MESSAGE - used, format, arguments);
    va_end(arguments);
    if (call->level >= 0) call->level = level;
    return 0;
}

// Hands our report to the host. The controller's own message is kept: first if it is the error, and otherwise last.
static void lib_deliver(lib_call *call)
{
    int size = lib_integer(call->swap[REC_MESSAGE_SIZE]);
    char theirs[LIB_PATH] = "", both[LIB_MESSAGE + LIB_PATH];
    if (call->message && size > 0) {
        size_t length;
        if (*call->fail) lib_host_string(theirs, call->message, (float)FL_MIN(size, LIB_PATH - 1));
        if (*call->fail < 0) snprintf(both, sizeof both, "%s\n%s", theirs, call->report);
        else snprintf(both, sizeof both, "%s%s%s", call->report, theirs[0] ? "\n" : "", theirs);
        length = FL_MIN(strlen(both), (size_t)size - 1);
        memcpy(call->message, both, length);
        call->message[length] = 0;
    }
    if (call->level < 0 || *call->fail == 0) *call->fail = call->level;
}
