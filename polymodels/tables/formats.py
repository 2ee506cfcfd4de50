"""Opens a file in whichever format it has, and several files or a folder as one data set."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from polymodels.errors import InputError
from polymodels.tables.binary import BinaryTable
from polymodels.tables.header import IsKnown, open_table
from polymodels.tables.names import key, quantity_of
from polymodels.tables.source import Source

Paths = str | Path | Sequence[str | Path]
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".out", ".outb", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls")
_UNREAD = (".gz", ".bz2", ".xz", ".zip", ".7z", ".ods", ".xlsb", ".feather")
MAX_FILES = 20_000


def open_sources(path: Path, is_known: IsKnown | None = None) -> list[Source]:
    """The tables in a file: one, or a workbook's sheets. The first bytes tell the format, except OpenFAST's."""
    if path.suffix.lower() == ".outb":
        return [BinaryTable(path)]
    try:
        with open(path, "rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    if start == b"PAR1":
        from polymodels.tables.parquet import ParquetTable

        return [ParquetTable(path)]
    if start == b"PK\x03\x04":
        if path.suffix.lower() in (".zip", ".ods", ".xlsb"):
            raise InputError(f"{path}: {path.suffix} files are not read; give CSV, Parquet or .xlsx")
        from polymodels.tables.workbook import open_sheets

        return [*open_sheets(path, is_known)]
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an Excel 97 workbook, or one with a password; save it as .xlsx or CSV")
    return [open_table(path, is_known)]


def as_paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]


def table_files(paths: Paths) -> list[Path]:
    """The files, with each folder replaced by the tables directly in it."""
    files: list[Path] = []
    for path in as_paths(paths):
        inside = [path]
        if path.is_dir():
            visible = (each for each in sorted(path.glob("*")) if each.is_file() and each.name[0] not in ".~")
            if not (inside := [each for each in visible if each.suffix.lower() in SUFFIXES]):
                raise InputError(f"{path}: holds no CSV, Parquet, Excel or OpenFAST file")
        files += inside
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"give from 1 to {MAX_FILES:,} files, not {len(files):,}")
    return list(dict.fromkeys(files))


def data_sets(paths: Paths) -> list[list[Source]]:
    """The tables in these files and folders, in groups that continue each other."""
    groups: list[list[Source]] = []
    for source in (source for path in table_files(paths) for source in open_sources(path)):
        if group := next((group for group in groups if _alike(group[0].names, source.names)), None):
            group.append(source)
        else:
            groups.append([source])
    folders = (path for path in as_paths(paths) if path.is_dir())
    if unread := sorted(each.name for path in folders for each in path.glob("*") if each.suffix.lower() in _UNREAD):
        note = f"{', '.join(unread[:5])}{', ...' * (len(unread) > 5)}: left out, as that format is not read"
        for group in groups:
            group[0].notes.append(note)
    return groups


def one_data_set(paths: Paths) -> list[Source]:
    """The main group of tables. A folder or a workbook may hold others, but files given by name must be alike."""
    groups = data_sets(paths)
    main = max(groups, key=_weight)
    for other in (source for group in groups if group is not main for source in group):
        if other.path in as_paths(paths) and other.path not in (source.path for source in main):
            differing = sorted(set(other.names) ^ set(main[0].names))[:10]
            raise InputError(f"{other.label}: cannot continue {main[0].label}; only one has {', '.join(differing)}")
        main[0].notes.append(f"{other.label} is left out: its columns are not those of {main[0].label}")
    return main


def _weight(group: list[Source]) -> tuple[bool, bool, int, int]:
    quantities = _quantities(group[0].names)
    return "time" in quantities, "power" in quantities, len(quantities), len(group[0].names) * len(group)


def _quantities(names: Iterable[str]) -> set[str]:
    return {quantity for name in names if (quantity := quantity_of(name))}


def _alike(one: Sequence[str], other: Sequence[str]) -> bool:
    """Exports gain and lose columns over the years, but a mast's file does not continue a turbine's."""
    first, second = set(map(key, one)), set(map(key, other))
    if 2 * len(first & second) <= min(len(first), len(second)):
        return False
    only = [_quantities(name for name in names if key(name) not in first & second) for names in (one, other)]
    return not (only[0] & only[1] or (only[0] | only[1]) & {"time", "turbine", "power"})
