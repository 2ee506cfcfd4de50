"""A small Bladed-style host, which calls a controller library as OpenFAST's ServoDyn does.

Its records are numbered here afresh, from ServoDyn's Fill_avrSWAP, and share nothing with the library's own table.
"""

import _ctypes
import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest

MESSAGE_BYTES = 1025
RECORDS = {
    **{"pitch": 4, "generator_speed": 20, "rotor_speed": 21, "generator_torque": 23},
    **{"tower_acceleration": 53, "azimuth": 60},
    **{f"out_of_plane_moment_{blade}": 29 + blade for blade in (1, 2, 3)},
    **{f"in_plane_moment_{blade}": 68 + blade for blade in (1, 2, 3)},
}
# It tells what it was given in `seen`, makes demands that no stop would make, and answers with record 120.
CONTROLLER = r"""
#include <stdio.h>
char seen[4096];
int calls;
void DISCON(float *swap, int *fail, char *infile, char *outname, char *message) {
    sprintf(seen, "%d|%d|%.*s|%s", (int)swap[0], (int)swap[49], (int)swap[49], infile, outname);
    calls++;
    swap[34] = 1; swap[35] = 1; swap[41] = 0.11f; swap[42] = 0.12f; swap[43] = 0.13f; swap[44] = 0.14f;
    swap[45] = -0.5f; swap[46] = 40000 + swap[1]; swap[47] = 0.01f; swap[54] = swap[55] = 1;
    if ((*fail = (int)swap[119])) snprintf(message, (size_t)swap[48], "the controller's own words   ");
}
void OTHER(float *swap) { swap[46] = 7; }
"""


def build(source, folder, name, *flags):
    """By the command that the manual gives."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    (folder / f"{name}.c").write_text(source, "ascii")
    command = ["cc", "-O2", "-shared", "-fPIC", f"{name}.c", "-ldl", "-o", f"{name}.so", *flags]
    subprocess.run(command, cwd=folder, check=True)
    return folder / f"{name}.so"


class Host:
    """`host[n]` is record n."""

    def __init__(self, library, infile, root, interval=0.01):
        self.library, self.infile, self.root = ctypes.CDLL(str(library)), str(infile), str(root)
        self.swap, self.notices, self.time = np.zeros(3000, np.float32), [], 0.0
        self.interval = self[3] = interval
        self[28], self[35], self[49], self[61] = 1, 1, MESSAGE_BYTES, 3

    def __getitem__(self, record):
        return float(self.swap[record - 1])

    def __setitem__(self, record, value):
        self.swap[record - 1] = value

    def sense(self, readings):
        for name, value in readings.items():
            self[RECORDS[name]] = value
        self[33] = self[34] = self[4]

    def call(self, status, infile=None):
        """The flag and the message."""
        infile, root = os.fsencode(infile or self.infile), os.fsencode(self.root)
        self[1], self[2], self[50], self[51] = status, self.time, len(infile) + 1, len(root) + 1
        fail, message = ctypes.c_int(0), ctypes.create_string_buffer(b"\0" + b"#" * 2 * MESSAGE_BYTES)
        names = map(ctypes.create_string_buffer, (infile, root))
        self.library.DISCON(self.swap.ctypes, ctypes.byref(fail), *names, message)
        assert self[50] == len(infile) + 1 and set(message.raw[max(int(self[49]), 1) : -1]) == {ord("#")}
        text = message.value.decode(errors="replace") if fail.value else ""
        self.notices += text.splitlines()
        return fail.value, text

    def step(self, readings=None):
        self.time += self.interval
        if readings:
            self.sense(readings)
        return self.call(1)

    def close(self):
        """Unloads the library, so that the next host gets a fresh one."""
        if self.library:
            self.call(-1)
            _ctypes.dlclose(self.library._handle)
        self.library = None
