"""The lines and cells of a text file, in batches of bounded size."""

import codecs
import csv
import re
from collections.abc import Iterator
from pathlib import Path

from polymodels.errors import InputError
from polymodels.files import detect_encoding

MAX_LINE_CHARACTERS = 2**20
BATCH_CHARACTERS = 2**23
SEPARATORS = ("\t", ";", ",", "|", None)  # None: runs of blanks
_CODE_PAGES = {
    "utf-8": "UTF-8",
    "gb18030": "Chinese (GBK)",
    "cp932": "Japanese (Shift JIS)",
    "cp949": "Korean",
    "cp1251": "Cyrillic (Windows-1251)",
    "cp1252": "Windows-1252",
}
_STRAY_BYTES = "featherline-stray-bytes"

Batch = tuple[int, list[str]]  # the number of the first line, and consecutive lines


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Stray bytes in UTF-8 are most often letters that an older program added."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_windows_1252)


def table_encoding(path: Path) -> tuple[str, list[str]]:
    """The file's encoding, and a note where that is a guess which may garble names."""
    try:
        with open(path, "rb") as stream:
            head = stream.read(2**20)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    encoding = detect_encoding(head)
    runs = re.findall(rb"[\x80-\xff]+", head.rpartition(b"\n")[0]) if encoding == "cp1252" else []
    guess = _code_page(runs)
    if guess is None:
        return encoding, []
    note = (
        f"{path.name} states no encoding and is read as {_CODE_PAGES[guess]}; if names look garbled, save it as UTF-8"
    )
    return guess, [note]


def _code_page(runs: list[bytes]) -> str | None:
    """Western words have their accents one or two at a time. Other scripts fill whole words with high bytes."""

    def decodes(run: bytes, encoding: str) -> bool:
        return "\ufffd" not in run.decode(encoding, "replace")

    if runs and 2 * sum(decodes(run, "utf-8") for run in runs) >= len(runs):  # with a stray byte
        return "utf-8"
    for encoding in ("gb18030", "cp932", "cp949"):
        if "°".encode(encoding) in runs:
            return encoding
    if not (words := [run for run in set(runs) if len(run) > 2]):
        return None
    if all(decodes(run, "gb2312") for run in set(runs)):
        return "gb18030"
    return "cp1251" if all(word.decode("cp1251", "replace").isalpha() for word in words) else "cp1252"


def line_batches(path: Path, encoding: str, skipped: int) -> Iterator[Batch]:
    """Runs of whole lines after the first `skipped`."""
    errors = _STRAY_BYTES if encoding.startswith("utf-8") else "replace"
    try:
        with open(path, encoding=encoding, errors=errors) as stream:
            for _ in range(skipped):
                stream.readline(MAX_LINE_CHARACTERS)
            first = skipped + 1
            while text := stream.read(BATCH_CHARACTERS):
                texts = (text + stream.readline(MAX_LINE_CHARACTERS)).rstrip("\x1a").removesuffix("\n").split("\n")
                if len(longest := max(texts, key=len)) >= MAX_LINE_CHARACTERS:
                    line = first + texts.index(longest)
                    raise InputError(f"{path}: line {line}: over {MAX_LINE_CHARACTERS} characters long")
                yield first, texts
                first += len(texts)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path}: not text; save the file as UTF-8") from None


def split_cells(text: str, separator: str | None) -> list[str]:
    if separator is None or '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return text.split(separator)


def filled_width(cells: list[str]) -> int:
    """How many cells there are, up to the last that is not blank."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)
