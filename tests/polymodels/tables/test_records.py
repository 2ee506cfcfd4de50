import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.field import read_records
from safety.cli.field.common import csv_text, plain

CLEAN = "Date_time,Turbine,P_avg\n2024-07-31 23:50,01,1.5\n2024-08-01 00:00,02,-99.99\n2024-08-01 00:10,01,1200.25\n"


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read_records(tmp_path / "t.csv", **options)

    return run


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("1200.25", '"1,200.25"') + "Total,,1201.75\n",
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ",").replace("\n", "\r\n"),
        "Export of site 4\n\n" + CLEAN.upper() + ",,\n",
        CLEAN.replace("P_avg\n", "P avg\nTS,,kW\n,Smp,Avg\n").replace("-99.99", '"NAN"'),
        CLEAN.replace("-99.99", "#DIV/0!\nDate_time,Turbine,P_avg"),
        CLEAN.replace("Date_time", "Date,Time").replace(" ", ","),
        CLEAN.replace("2024-07-31 23:50", "7/31/2024 11:50 PM").replace("2024-08-01 00:", "8/1/2024 00:"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, text, encoding):
    records = read(text, encoding, columns=["power"])
    np.testing.assert_array_equal(records.numbers(records.find("power")), [1.5, np.nan, 1200.25])
    assert records.texts(records.find("turbine")).tolist() == ["01", "02", "01"]
    assert (records.time == np.datetime64("2024-07-31T23:50") + np.arange(3) * np.timedelta64(10, "m")).all()


def test_the_order_of_day_and_month_is_never_guessed(read):
    text = "time,P\n01/02/2024 00:00,1\n"
    with pytest.raises(InputError, match=r"line 2.*--day-first or --month-first"):
        _ = read(text).time
    assert read(text, day_first=False).time[0] == np.datetime64("2024-01-02")
    assert read(text + "02/02/2024 00:00,1\n" * 500 + "13/02/2024 00:00,1\n").time[0] == np.datetime64("2024-02-01")
    with pytest.raises(InputError, match="other stamps have their day first"):
        _ = read(text + "13/02/2024 00:00,1\n02/14/2024 00:00,1\n").time
    with pytest.raises(InputError, match="not a date with the month first"):
        _ = read(text + "13/02/2024 00:00,1\n", day_first=False).time


def test_offsets_duplicates_and_disorder(read):
    stamps = ["02:50+02:00", "02:00+01:00", "01:00Z", "00:40Z"]
    records = read("time,P\n" + "".join(f"2024-10-27T{stamp},1\n" for stamp in stamps) + ",1\n")
    assert records.stamp_counts() == {"missing": 1, "duplicate": 1, "unordered": 1}
    assert records.in_order().tolist() == [3, 0, 1]
    assert records.dates.offsets == (0, 60, 120)


def test_seconds_are_an_ordinary_column(read):
    records = read("Time  GenPwr\n(s)  (kW)\n0.0  5\n0.1  6\n")
    assert (records.time, records.units, records.numbers("time").tolist()) == (None, ("s", "kW"), [0, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row of column names"),
        ("1,2\n3,4\n", "no row of column names"),
        (CLEAN + "2024-08-01 00:20,0", "line 5: 2 values under 3"),
        (CLEAN.replace("1200.25", "12 kW"), "line 4.*not a plain number"),
        (CLEAN.replace("1.5", '"1,5"'), "mixes"),
        (CLEAN.replace("1.5", '"1.5'), "line 2: a quotation mark"),
        (CLEAN.replace("P_avg", "Leistung"), "--column power=NAME.*Leistung"),
        (CLEAN.replace("Turbine", "P_avg"), "they differ"),
    ],
)
def test_bad_tables_are_explained(read, text, message):
    with pytest.raises(InputError, match=message):
        records = read(text)
        records.numbers(records.find("power"))


def test_outputs_hold_no_formula_and_no_nan():
    assert csv_text([{"name": "=1+1", "power": -2.0, "low": np.nan}]).split() == ["name,power,low", "'=1+1,-2.0,"]
    assert plain({"a": np.array([1, np.nan]), "b": np.bool_(True)}) == {"a": [1, None], "b": True}


def test_every_reference_table_reads(shared, featherline):
    paths = [*(shared / "field/scada").iterdir(), *(shared / "field/mast").iterdir()]
    assert len(paths) >= 11
    for path in paths:
        logger = "campbell" in path.name
        assert featherline("field", "read", path)[0] == 2 * logger  # its two days could be a month apart
        _, out, _ = featherline("field", "read", path, "--day-first", "--json")
        assert json.loads(out)["rows"] == len(path.read_text().strip().splitlines()) - (4 if logger else 1)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("gbk", "一号风机"), ("cp932", "風車"), ("cp949", "터빈"), ("cp1251", "Ветряк"), ("cp1252", "Rødsand")],
)
def test_a_code_page_is_guessed_with_a_note(read, encoding, name):
    records = read(f"Turbine,Direction (°)\n{name},1\n", encoding)
    assert (list(records.turbines()), records.units[1], bool(records.notes)) == ([name], "°", encoding != "cp1252")


@pytest.mark.parametrize("header", ["n,Power\uff08MW\uff09", "n,Power (MW)\n-,-", "n,Power\n-,[MW]"])
def test_a_unit_is_found_wherever_it_stands(read, header):
    assert read(f"{header}\n1,2\n").unit("Power") == "MW"


def test_a_time_of_numbers_is_dates_only_if_it_steps_like_them(read):
    assert read("time,P\n45000,1\n45000.00694444,1\n").time[1] == np.datetime64("2023-03-15T00:10")
    assert read("time,P\n45000,1\n45000.05,1\n").time is None


@pytest.mark.parametrize(
    "write",
    [
        lambda time: f"{1000 * time.timestamp():.0f}",
        lambda time: f"{time.timestamp():.0f}000000000",
        *(f"{{:{form}}}".format for form in ("%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y年%m月%d日 %H:%M")),
        lambda time: f"{time + timedelta(hours=2):%d.%m.%Y %H:%M} CEST",
    ],
)
def test_further_forms_of_stamps(read, write):
    times = [datetime(2024, 7, 30, 23, 40, tzinfo=UTC) + timedelta(minutes=10 * k) for k in range(4)]
    records = read("time,power\n" + "".join(f"{write(time)},5\n" for time in times))
    assert records.time.tolist() == [time.replace(tzinfo=None) for time in times]


def test_stamps_that_are_not_understood_are_noted(read):
    records = read("time,power\n2024-07-31 23:40 CST,5\n2024-07-31 23:50 CST,5\n")
    assert records.time is None and "'2024-07-31 23:40 CST' is not understood as a date" in records.notes[0]


@pytest.mark.parametrize(
    ("cells", "second", "noted"),
    [
        ("850 2.050 -9999", 2050, True),
        ("850.5 2.051 0.0", 2.051, True),
        ("850.5 2.051 85.05", 2.051, False),
        ("850.123 2.051 0.0", 2.051, False),
    ],
)
def test_a_thousands_point_beside_sentinels_and_fractions(read, cells, second, noted):
    records = read("row,power\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells.split())))
    assert (records.numbers("power")[1], bool(records.notes)) == (second, noted)


def test_a_folder_names_the_archives_that_it_leaves_out(tmp_path):
    (tmp_path / "january.csv").write_text("time,power\n2024-01-31 23:40,5\n")
    (tmp_path / "february.csv.gz").write_bytes(b"")
    assert "february.csv.gz: left out" in read_records(tmp_path).notes[0]


def test_a_stray_byte_makes_no_further_turbine_and_a_slip_is_noted(tmp_path):
    rows = [b"2024-01-01 00:%02d,%s\n" % (k, "Süd".encode("utf-8" if k else "cp1252")) for k in range(30)]
    (tmp_path / "t.csv").write_bytes(b"time,turbine\n" + b"".join(rows) + b"2024-01-01 00:30,Sued\n")
    records = read_records(tmp_path / "t.csv")
    assert {name: len(rows) for name, rows in records.turbines().items()} == {"Sued": 1, "Süd": 30}
    assert "'Sued': so few rows" in records.notes[-1]
