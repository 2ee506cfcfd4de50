// ---- The operating system: file names and loading a library ----
typedef void (*lib_procedure)(float *, int *, char *, char *, char *);

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#define LIB_EXPORT __declspec(dllexport)

static int lib_is_absolute(const char *path)
{
    return path[0] == '/' || path[0] == '\\' || (path[0] && path[1] == ':');
}

// Controllers open files by names in the system's code page. A name that is no UTF-8 is taken to be in it already.
static void lib_native_path(char path[LIB_PATH])
{
    wchar_t wide[LIB_PATH];
    if (MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, path, -1, wide, LIB_PATH))
        WideCharToMultiByte(CP_ACP, 0, wide, -1, path, LIB_PATH, NULL, NULL);
}

// By its full name, so that the libraries that it needs are looked for beside it.
static void *lib_open(const char *path)
{
    char full[LIB_PATH];
    DWORD length = GetFullPathNameA(path, LIB_PATH, full, NULL);
    return (void *)LoadLibraryExA(length && length < LIB_PATH ? full : path, NULL, LOAD_WITH_ALTERED_SEARCH_PATH);
}

static const char *lib_open_error(void)
{
    static char text[256];
    DWORD flags = FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS | FORMAT_MESSAGE_MAX_WIDTH_MASK;
    return FormatMessageA(flags, NULL, GetLastError(), 0, text, sizeof text, NULL) ? text : "unknown error";
}

static lib_procedure lib_find(void *library, const char *name)
{
    return (lib_procedure)(void (*)(void))GetProcAddress((HMODULE)library, name);
}

static void lib_close(void *library)
{
    FreeLibrary((HMODULE)library);
}

#else
#include <dlfcn.h>
#define LIB_EXPORT __attribute__((visibility("default")))

static int lib_is_absolute(const char *path)
{
    return path[0] == '/';
}

// The file may have been written on Windows.
static void lib_native_path(char path[LIB_PATH])
{
    for (; *path; path++)
        if (*path == '\\') *path = '/';
}

// RTLD_LOCAL keeps the controller's DISCON apart from ours.
static void *lib_open(const char *path)
{
    return dlopen(path, RTLD_LAZY | RTLD_LOCAL);
}

static const char *lib_open_error(void)
{
    const char *text = dlerror();
    return text ? text : "unknown error";
}

static lib_procedure lib_find(void *library, const char *name)
{
    void *address = dlsym(library, name);
    lib_procedure procedure;
    memcpy(&procedure, &address, sizeof procedure); // ISO C has no cast from data to a function
    return procedure;
}

static void lib_close(void *library)
{
    dlclose(library);
}
#endif
