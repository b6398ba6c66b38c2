"""One table, saved in the ways that people and programs save it."""

import bz2
import gzip
import io
import json
import lzma
import random
import sys
import unicodedata
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

from lagcast.core.errors import InvalidInput, LagcastError
from tests.harness.data import canonical, read, revisions, saved_by_r, workbook, zipped

NAMES = ["location", "reference_date", "report_date", "value"]
ROWS = [
    ["06", date(2021, 3, 4), date(2021, 3, 5), 7],
    ["K\xf6ln", date(2021, 3, 14), date(2021, 3, 14), 1234],
    ["K\xf6ln", date(2021, 3, 14), date(2021, 3, 16), 2345],
]
EXPECTED = [f"{place},all,{reference},{report},{value}" for place, reference, report, value in ROWS]
FRAME = pd.DataFrame(ROWS, columns=NAMES).astype({"reference_date": "datetime64[s]", "report_date": "datetime64[s]"})


def text(separator=",", when=str, number=str, names=NAMES, end="\n"):
    rows = [names, *([place, when(a), when(b), number(value)] for place, a, b, value in ROWS)]
    return "".join(separator.join(row) + end for row in rows)


def dated(pattern):
    return text(";", when=lambda day: pattern.format(day))


CLEAN = text()
AS_TEXT = pd.read_csv(io.StringIO(CLEAN), dtype={"location": object, "reference_date": object, "report_date": object})
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": text("\t", end="\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one cp1252 letter in UTF-8": CLEAN.encode().replace("\xf6".encode(), b"\xf6", 1),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "old Mac line ends": text(end="\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "a zip of one file": zipped({"__MACOSX/._a.csv": "", "a.csv.gz": gzip.compress(CLEAN.encode())}),
    "rds": saved_by_r(AS_TEXT),
    "rds with factors, packed": saved_by_r(AS_TEXT.astype({"location": "category"}), compression="xz"),
    "rds of a list that holds it": saved_by_r({"DT": AS_TEXT, "note": "made up"}),
    "rda beside a vector": saved_by_r({"cases": AS_TEXT, "seed": 1.0}, "rda"),
    "pipes": text("|"),
    "spaces after commas": text(", "),
    "quotes after spaces": CLEAN.replace(",7", ', "7"'),
    "everything quoted": FRAME.to_csv(index=False, quoting=1),
    "a separator at each end": text(end=",\n"),
    "sep=": "sep=;\n" + text(";"),
    "decimal commas": text(";", number="{},0".format),
    "thousands commas": text(number='"{:,}"'.format),
    "thousands points": text(";", number=lambda value: f"{value:,}".replace(",", ".")),
    "thousands spaces": text(";", number=lambda value: f"{value:,}".replace(",", "\u202f")),
    "Swiss thousands": text(";", number=lambda value: f"{value:,}".replace(",", "'")),
    "exponents": text(number="{:.4E}".format),
    "header in words": text(names=["LOCATION ", "Reference Date", "reportDate", " Value"]),
    "a title": "Cases by day\nExported:,2021-03-17\n\n" + CLEAN,
    "comments": "# made by hand, with commas, many, many, many\n" + CLEAN + "# the end, at, last, at, last\n",
    "a code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace(",7\n", ",7\n\n  \n,,,\n") + "\n\n",
    "units": CLEAN.replace("value\n", "value\n,,,cases\n"),
    "a totals row": CLEAN + "Total,,,3586\n",
    "a footer": CLEAN + "Source: the ministry, 2021\n".replace(", ", " "),
    "two files joined": CLEAN.replace(",7\n", ",7\n" + ",".join(NAMES) + "\n"),
    "pandas' index": FRAME.to_csv(),
    "R's write.table": FRAME.set_axis([1, 2, 3]).to_csv(sep="\t", index_label=False),
    "R's write.table with spaces": AS_TEXT.set_axis(["1", "2", "3"]).to_csv(sep=" ", quoting=2, index_label=False),
    "WONDER's notes": "Notes," + CLEAN.replace("\n", "\n,")[:-1] + '"---"\n"Dataset: 2021, as of March 17, 2021"\n',
    "footnotes with commas": CLEAN + "\n* Counts for 14 March, 2021, are low, as 2 of 5 labs, or 40%, were closed\n",
    "marks after numbers": text(number="{}*".format),
    "a note over two lines": CLEAN.replace("value", "value,note").replace(",7", ',7,"one\ntwo"'),
    "month first": dated("{0.month}/{0.day}/{0.year}"),
    "day first": dated("{:%d/%m/%y}"),
    "dots": dated("{:%d.%m.%Y}"),
    "digits": dated("{:%Y%m%d}"),
    "year first with slashes": dated("{:%Y/%m/%d}"),
    "timestamps": dated("{}T23:30:00-08:00"),
    "American timestamps": dated("{:%m/%d/%Y} 12:00:00 AM"),
    "month names": dated("{:%A, %B %d, %Y}"),
    "SAS dates": dated("{:%d%b%Y}"),
    "SAS times": dated("{:%d%b%Y}:00:00:00"),
    "Socrata dates": dated("{:%Y %b %d} 12:00:00 AM"),
    "WONDER's dates": dated("Week 10 ending {:%B %d, %Y} (provisional)"),
    "dates in three columns": text(
        when="{0.year},{0.month},{0.day}".format,
        names=["location", "Year,Month,Day", "report_year,report_month,report_day", "value"],
    ),
    "German month names": dated("{0.day}. M\xe4rz {0.year}"),
    "Excel serials": text(when=lambda day: str((day - date(1899, 12, 30)).days)),
    "JSON Lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "JSON with Unix times": json.dumps(FRAME.to_dict("records"), default=lambda when: int(when.timestamp() * 1000)),
    "JSON columns": json.dumps(FRAME.to_dict("list"), default=str),
    "JSON lists": json.dumps([NAMES, *ROWS], default=str),
    **{
        f"pandas JSON {way}": FRAME.to_json(orient=way, date_format="iso")
        for way in ("columns", "index", "split", "table")
    },
    "Parquet": FRAME.to_parquet(),
    "Parquet with categories and floats": FRAME.astype({"location": "category", "value": float}).to_parquet(),
    "xlsx": workbook(("data", [NAMES, *ROWS])),
    "xlsx behind a notes sheet": workbook(("notes", [["Made on", datetime(2021, 3, 17)]]), ("data", [NAMES, *ROWS])),
    "xlsx with margins and totals": workbook(
        ("a", [["Cases"], [], *([None, *row] for row in (NAMES, *ROWS, ["Total", None, None, 9]))])
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_it_gives_the_clean_file_s_history(way):
    assert revisions(SAVED[way]) == EXPECTED


def test_a_sheet_s_leading_zeros_are_kept():
    book = openpyxl.load_workbook(io.BytesIO(workbook(("a", [NAMES, [6, *ROWS[0][1:]]]))))
    book.active["A2"].number_format = "00"
    book.save(out := io.BytesIO())
    assert revisions(out.getvalue()) == EXPECTED[:1]


@pytest.mark.parametrize(
    "content",
    [
        workbook(("a", [NAMES, [*ROWS[0][:3], 1.234]])),
        pd.DataFrame([[*ROWS[0][:3], 1.234]], columns=NAMES).to_parquet(),
        json.dumps([NAMES, [*ROWS[0][:3], 1.234]], default=str),
    ],
    ids=["xlsx", "parquet", "json"],
)
def test_a_stored_number_is_never_taken_for_thousands(content):
    assert read(content).push.rows.values.tolist() == [[1.234]]


@pytest.mark.parametrize(
    ("week", "options", "last_day"),
    [
        ("202053", {}, "2021-01-02"),
        ("2020-W53", {}, "2021-01-03"),
        ("2021W1", {}, "2021-01-10"),
        ("2021-W01", {"week_system": "mmwr"}, "2021-01-09"),
        ("202101", {"week_system": "iso"}, "2021-01-10"),
    ],
)
def test_a_numbered_week_is_named_by_its_last_day(week, options, last_day):
    assert revisions(canonical(f"06,all,{week},2021-02-01,1"), cadence="week", **options) == [
        f"06,all,{last_day},2021-02-01,1"
    ]


@pytest.mark.parametrize(
    ("content", "option", "answer", "expected"),
    [
        (canonical("06,all,01/02/2021,03/04/2021,1"), "date_order", "day_first", "06,all,2021-02-01,2021-04-03,1"),
        (canonical("06,all,01/02/2021,03/04/2021,1"), "date_order", "month_first", "06,all,2021-01-02,2021-03-04,1"),
        (canonical("06,all,2021-01-02,2021-03-04,1.234"), "decimal", "comma", "06,all,2021-01-02,2021-03-04,1234"),
        (
            canonical("\u0423\u0444\u0430,all,2021-01-02,2021-03-04,1").encode("cp1251"),
            "encoding",
            "cp1251",
            "\u0423\u0444\u0430,all,2021-01-02,2021-03-04,1",
        ),
        (
            "location,date,report_date,count\n06,2021-01-02,2021-01-03,4\n06,2021-01-02,2021-01-04,5",
            "form",
            "increments",
            "06,all,2021-01-02,2021-01-04,9",
        ),
        (
            "location,year,week,report_date,value\n06,2021,1,2021-03-04,1",
            "week_system",
            "iso",
            "06,all,2021-01-10,2021-03-04,1",
        ),
        (workbook(("a", [NAMES, ROWS[1]]), ("b", [NAMES, ROWS[0]])), "sheet", "b", EXPECTED[0]),
        (
            "location,date,as_of,a,b\n06,2021-01-02,2021-03-04,1,2",
            "columns",
            "value:b",
            "06,all,2021-01-02,2021-03-04,2",
        ),
        (
            "location,date,as_of,target,value\n06,2021-01-02,2021-03-04,a,1\n06,2021-01-02,2021-03-04,b,2",
            "where",
            "target:b",
            "06,all,2021-01-02,2021-03-04,2",
        ),
    ],
    ids=range(9),
)
def test_a_doubt_names_the_option_that_settles_it(content, option, answer, expected):
    cadence = "week" if option == "week_system" else "day"
    with pytest.raises(InvalidInput) as refusal:
        read(content, cadence=cadence)
    assert option in refusal.value.remedy
    assert revisions(content, cadence=cadence, **{option: answer})[-1] == expected


def test_a_doubtful_code_page_does_not_matter_in_a_column_that_is_not_read():
    content = "location,name,date,as_of,value\n06,\u0423\u0444\u0430,2021-03-04,2021-03-05,7".encode("cp1251")
    assert revisions(content) == EXPECTED[:1]


def test_a_refusal_lists_the_bad_rows_by_their_lines_in_the_file():
    lines = ["A title", "", "location,date,as_of,value,note", '06,2021-01-02,2021-01-03,many,"a', 'b"', ""]
    content = "\n".join([*lines, "06,2021-13-02,2021-01-04,1,", "06,2021-01-02,2021-01-05"])
    with pytest.raises(InvalidInput) as refusal:
        read(content)
    rows = [(row["line"], row["column"], row["value"]) for row in refusal.value.details["rows"]]
    assert rows == [(4, "value", "many"), (7, "date", "2021-13-02"), (8, "value", "")]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"", "is empty"),
        (canonical(), "no rows"),
        ("location,stratum,date,value_0d\n06,all,2021-03-04,NA", "no rows with a value"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (SAVED["Parquet"][:-20], "cut short"),
        (SAVED["xlsx"][:-200], "cut short"),
        ('[{"location": "06"},]', f"line 1, character {20 if sys.version_info >= (3, 13) else 21}"),
        ('[{"location": "\\ud800"}]', "surrogate"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (CLEAN.replace("1234", "1,234"), "Line 3 has 5 cells"),
        (CLEAN.replace(",7", ',"7'), "never closed"),
        (CLEAN.replace("06", "0\x006"), "control character"),
        (CLEAN.replace("1234", "1e99"), "too large"),
        (CLEAN.replace("2021-03-04", "1921-03-04"), "10 years from the other dates"),
        (CLEAN.replace("2021-03-04", "0221-03-04"), "not a date"),
        (CLEAN.replace("value", "value,value"), "could be any of the columns"),
        (canonical("06,all,202101,2021-03-04,1"), "cadence to week"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 32 else "",
)
def test_a_broken_file_is_refused_with_its_cause(content, named):
    with pytest.raises(InvalidInput, match=named):
        read(content)


def mutated(content, chance):
    content = bytearray(content.encode() if isinstance(content, str) else content)
    pieces = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\0",
        b"\xff",
        b"[",
        b"{}",
        b"-",
        b"9" * 12,
        b"NA",
        b"null",
        b"\xd9\xa3",
        b"value",
    ]
    for _ in range(chance.choice([1, 1, 2, 6])):
        at = chance.randrange(len(content) + 1)
        content[at : at + chance.choice([0, 1, 1, 4, 30])] = chance.choice([*pieces, b"", chance.randbytes(1)])
    return bytes(content)


def test_damaged_files_are_read_or_refused_and_never_crash():
    chance, outcomes = random.Random(0), set()
    for content in list(SAVED.values()) * 15:
        try:
            outcomes.add(type(read(mutated(content, chance)).push.history()).__name__)
        except LagcastError:
            outcomes.add("refused")
    assert outcomes == {"History", "refused"}
