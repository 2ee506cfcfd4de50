// ---- The parameter file ----
enum { SET_LIBRARY, SET_INFILE, SET_PROCEDURE, SET_FRAME, SET_START, LIB_SETTINGS, LIB_FILE_BYTES = 65536 };
static const char *const lib_names[LIB_SETTINGS] = {
    "DLL_FileName", "DLL_InFile", "DLL_ProcName", "Acc_Frame", "Start_Time"
};
#define LIB_EXPECTED \
    "The host's DLL_InFile must be Featherline's parameter file, which names your own controller in two lines:\n" \
    "\"path/to/libdiscon.so\"  DLL_FileName\n" \
    "\"path/to/DISCON.IN\"     DLL_InFile"

typedef struct {
    char value[LIB_SETTINGS][LIB_PATH];
    int in_tower_frame;
    double start_time;
} lib_settings;

// How far `text` spells `word`, in any letter case, if a word ends there; otherwise 0.
static size_t lib_word(const char *text, const char *word)
{
    size_t k;
    for (k = 0; word[k]; k++)
        if (!text[k] || (text[k] | 32) != (word[k] | 32)) return 0;
    return !text[k] || strchr(" \t=:!#-", text[k]) ? k : 0;
}

// The setting whose name starts the text, or -1.
static int lib_setting_at(const char *text)
{
    int k;
    for (k = 0; k < LIB_SETTINGS; k++)
        if (lib_word(text, lib_names[k])) return k;
    return -1;
}

static const char *lib_skip_spaces(const char *text)
{
    while (lib_is_space(*text)) text++;
    return text;
}

static int lib_is_comment(const char *text)
{
    return !*text || *text == '!' || *text == '#' || !strncmp(text, "--", 2) || !strncmp(text, "==", 2);
}

// Copies the value that starts the text, and gives what follows; NULL if it is too long or its quote is left open.
// Without quotes, it ends before a comment or a setting's name.
static const char *lib_value(const char *text, char value[LIB_PATH])
{
    const char *end, *rest;
    if (*text == '"' || *text == '\'') {
        if (!(end = strchr(text + 1, *text))) return NULL;
        text++;
        rest = end + 1;
    } else {
        for (end = text; *end; end++) {
            const char *next = lib_skip_spaces(end);
            if (next != end && (!*next || *next == '!' || *next == '#' || lib_setting_at(next) >= 0)) break;
            if (next != end) end = next - 1;
        }
        rest = end;
    }
    if (end - text >= LIB_PATH) return NULL;
    memcpy(value, text, (size_t)(end - text));
    value[end - text] = 0;
    return lib_skip_spaces(rest);
}

// Reads `VALUE Name remark`, `VALUE ! Name remark`, `Name = VALUE` or a bare `VALUE`, and gives the setting.
enum { LINE_BARE = -1, LINE_BAD = -2 };
static int lib_parse_line(const char *line, char value[LIB_PATH])
{
    int setting = lib_setting_at(line);
    const char *rest;
    if (setting >= 0) {
        line = lib_skip_spaces(line + strlen(lib_names[setting]));
        rest = lib_value(lib_skip_spaces(line + (*line == '=' || *line == ':')), value);
        return rest && lib_is_comment(rest) ? setting : LINE_BAD;
    }
    if (!(rest = lib_value(line, value))) return LINE_BAD;
    setting = lib_setting_at(lib_skip_spaces(rest + (*rest == '!' || *rest == '#')));
    return setting >= 0 ? setting : lib_is_comment(rest) && !strchr(value, '=') ? LINE_BARE : LINE_BAD;
}

// The file's bytes as a string, without a byte-order mark. UTF-16, as PowerShell writes, becomes UTF-8.
static void lib_decode(const unsigned char *data, size_t size, char *text)
{
    int little = size >= 2 && ((data[0] == 0xFF && data[1] == 0xFE) || (data[0] && !data[1]));
    int big = size >= 2 && ((data[0] == 0xFE && data[1] == 0xFF) || (!data[0] && data[1]));
    size_t k = size >= 3 && !memcmp(data, "\xEF\xBB\xBF", 3) ? 3 : 0;
    for (; !little && !big && k < size; k++) *text++ = data[k] ? (char)data[k] : ' '; // a null would hide the rest
    for (; k + 1 < size; k += 2) {
        unsigned code = data[k + little] << 8 | data[k + big];
        if (code == 0xFEFF || !code) continue;
        if (code >= 0x800) *text++ = (char)(0xE0 | code >> 12);
        if (code >= 0x80) *text++ = (char)(code >= 0x800 ? 0x80 | (code >> 6 & 0x3F) : 0xC0 | code >> 6);
        *text++ = (char)(code >= 0x80 ? 0x80 | (code & 0x3F) : code);
    }
    *text = 0;
}

// Ends the line that starts at `text`, and gives the next one.
static char *lib_cut_line(char *text)
{
    char *end = text + strcspn(text, "\r\n");
    char *next = end + (*end != 0) + (end[0] == '\r' && end[1] == '\n');
    *end = 0;
    return next;
}

// Either every line names its setting, or none does and they are the first three in order.
static int lib_parse(lib_call *call, const char *file, char *text, lib_settings *settings)
{
    char value[LIB_PATH], *next;
    const char *unnamed = NULL;
    int given[LIB_SETTINGS] = {0}, number = 0, unnamed_number = 0, bare = 0, named = 0, setting;
    for (; *text; text = next) {
        const char *line = lib_skip_spaces(text);
        next = lib_cut_line(text);
        number++;
        if (lib_is_comment(line)) continue;
        setting = lib_parse_line(line, value);
        if (setting < 0 && !unnamed) {
            unnamed = line;
            unnamed_number = number;
        }
        named += setting >= 0;
        if (setting == LINE_BAD || (unnamed && named) || (setting == LINE_BARE && bare > SET_PROCEDURE))
            return lib_say(call, -1, "%s, line %d: cannot read '%.60s' as a setting; a comment starts with !. "
                           LIB_EXPECTED, file, unnamed_number, unnamed);
        if (setting == LINE_BARE) setting = bare++;
        if (given[setting]++) return lib_say(call, -1, "%s, line %d: a second %s", file, number, lib_names[setting]);
        strcpy(settings->value[setting], value);
    }
    if (!settings->value[SET_LIBRARY][0] || !given[SET_INFILE])
        return lib_say(call, -1, "%s: %s is missing. " LIB_EXPECTED, file,
                       lib_names[settings->value[SET_LIBRARY][0] ? SET_INFILE : SET_LIBRARY]);
    return 1;
}

// Digits with at most one decimal point or comma; otherwise -1. strtod would follow the host's locale.
static double lib_seconds(const char *text)
{
    double digits = 0, scale = 0;
    int count = 0;
    for (; *text; text++) {
        if (!scale && (*text == '.' || *text == ',')) {
            scale = 1;
        } else {
            if (*text < '0' || *text > '9' || ++count > 15) return -1;
            digits = 10 * digits + (*text - '0');
            scale *= 10;
        }
    }
    return !count ? -1 : scale ? digits / scale : digits;
}

static int lib_interpret(lib_call *call, const char *file, lib_settings *settings)
{
    const char *frame = settings->value[SET_FRAME], *start = settings->value[SET_START];
    settings->in_tower_frame = lib_word(frame, "tower") != 0;
    if (!settings->in_tower_frame && !lib_word(frame, "nacelle"))
        return lib_say(call, -1, "%s: Acc_Frame is \"tower\" or \"nacelle\", not '%.60s'", file, frame);
    settings->start_time = lib_seconds(start);
    if (settings->start_time < 0)
        return lib_say(call, -1, "%s: Start_Time is in seconds, like 20 or 7.5, not '%.60s'", file, start);
    return 1;
}

// A relative path starts from the parameter file's folder. It keeps a folder part, or dlopen would search for it.
static int lib_resolve(lib_call *call, const char *file, char path[LIB_PATH])
{
    size_t folder = strlen(file), length;
    lib_native_path(path);
    if (!path[0] || lib_is_absolute(path)) return 1;
    while (folder > 0 && file[folder - 1] != '/' && file[folder - 1] != '\\') folder--;
    length = folder ? folder : 2;
    if (length + strlen(path) >= LIB_PATH) return lib_say(call, -1, "%s: the path '%.60s...' is too long", file, path);
    memmove(path + length, path, strlen(path) + 1);
    memcpy(path, folder ? file : "./", length);
    return 1;
}

static int lib_read_settings(lib_call *call, const char *file, lib_settings *settings)
{
    static unsigned char data[LIB_FILE_BYTES + 1];
    static char text[LIB_FILE_BYTES / 2 * 3 + 1]; // two bytes of UTF-16 can become three
    FILE *stream = fopen(file, "rb");
    size_t size = stream ? fread(data, 1, sizeof data, stream) : 0;
    int readable = stream && !ferror(stream);
    if (stream) fclose(stream);
    if (!readable) return lib_say(call, -1, "cannot read the parameter file '%s'. " LIB_EXPECTED, file);
    if (size > LIB_FILE_BYTES) return lib_say(call, -1, "%s: larger than the limit of 64 KiB. " LIB_EXPECTED, file);
    lib_decode(data, size, text);
    memset(settings, 0, sizeof *settings);
    strcpy(settings->value[SET_PROCEDURE], "DISCON");
    strcpy(settings->value[SET_FRAME], "tower");
    strcpy(settings->value[SET_START], "0");
    return lib_parse(call, file, text, settings) && lib_interpret(call, file, settings)
           && lib_resolve(call, file, settings->value[SET_LIBRARY])
           && lib_resolve(call, file, settings->value[SET_INFILE]);
}
