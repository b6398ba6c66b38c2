"""Tables of one column, in which no separator shows that they are tables."""

import gzip

import pytest

from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.formats.reading import places
from tests.harness.data import revisions, workbook

SAVED = {
    "plain": "location\n06\n36\n",
    "CRLF": "location\r\n06\r\n36\r\n",
    "CR": "location\r06\r36\r",
    "byte-order mark": "\ufefflocation\r\n06\r\n36\r\n",
    "UTF-16": "location\r\n06\r\n36\r\n".encode("utf-16"),
    "quotes": '"location"\n"06"\n"36"\n',
    "no last line end": "location\n06\n36",
    "empty lines": '\nlocation\n06\n\n""\n36\n \n\n',
    "a title": "Places, as of May\n\nFIPS\n06\n36\n",
    "commas at the ends": "location,\n06,\n36,\n",
    "semicolons at the ends": "location;\n06;\n36;\n",
    "empty rows of a sheet": "location,\n06,\n,\n36,\n,\n",
    "a block of Markdown": "```csv\nlocation\n06\n36\n```\n",
    "write.table": '"location"\n"1" "06"\n"2" "36"\n',
    "write.table with commas": '"location"\n"1","06"\n"2","36"\n',
    "gzip": gzip.compress(b"location\n06\n36\n"),
    "xlsx": workbook(("About", [["Made by hand"]]), ("Places", [["Our places"], ["location"], ["06"], ["36"]])),
    "JSON": '[["location"], ["06"], ["36"]]',
}


def locations(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return [place.location for place in places.read(content, places.PlaceOptions(**options), Limits())]


@pytest.mark.parametrize("how", SAVED)
def test_a_list_of_places_is_read_however_it_was_saved(how):
    assert locations(SAVED[how]) == ["06", "36"]


@pytest.mark.parametrize("content", ["location", "location\n", '\ufeff"location"\r\n', workbook(("A", [["location"]]))])
def test_a_header_alone_has_no_places(content):
    assert locations(content) == []


def test_a_name_keeps_a_comma_that_is_in_quotes_and_is_never_cut_at_one():
    assert locations('location\n"Washington, DC"\nOhio\n') == ["Ohio", "Washington, DC"]
    with pytest.raises(InvalidInput, match=r"Line 4 has 2 cells.*quotes"):
        locations("location\nOhio\nUtah\nWashington, DC\n")
    with pytest.raises(InvalidInput):
        locations("location\nAustin, TX\nWashington, DC\n")


def test_a_column_of_another_name_must_be_named():
    assert locations("Kreis\n06\n", columns="location:Kreis") == ["06"]
    for content in ("Kreis\n06\n", "06\n36\n", "Service Unavailable\n", workbook(("A", [["Kreis"], ["06"]]))):
        with pytest.raises(InvalidInput, match=r"No table was found.*option `columns`"):
            locations(content)


def test_a_line_list_may_have_only_its_dates():
    options = {"form": "line_list", "report_date": "2025-03-02", "location": "06"}
    rows = revisions("onset_date\r\n2025-03-01\r\n2025-03-02\r\n\r\n2025-03-01", **options)
    assert rows == ["06,all,2025-03-01,2025-03-02,2", "06,all,2025-03-02,2025-03-02,1"]


@pytest.mark.parametrize("text", ["Cases\n{}", "{}Cases\n"])
def test_a_known_word_above_or_below_a_wider_table_is_not_its_header(text):
    content = text.format("onset_date,remark\n2025-03-01,mild\n2025-03-01,mild\n")
    assert revisions(content, form="line_list", report_date="2025-03-01", location="06") == [
        "06,all,2025-03-01,2025-03-01,2"
    ]


def test_a_line_list_s_header_alone_is_a_day_with_no_cases(light_service):
    light_service.create()
    for content in ("onset_date\n", "onset_date\n\n"):
        assert light_service.push(content, form="line_list", report_date="2025-03-02", location="06")["rows"] == 0


def test_curl_can_put_one_column_but_cannot_remove_the_places_by_a_slip(light_service):
    light_service.create()
    light_service.headers["User-Agent"] = "curl/8"

    def put(content):
        return light_service.put("/signals/cases/places", content=content).json()

    assert put("location\n06\n36")["places"] == 2
    for joined in ("location", "location0636", "\ufefflocation,name06,A", ",location0,06"):
        assert "end it with a line break" in put(joined)["remedy"]
    assert put('\ufeff[{"location": "06"}]')["places"] == 1
    assert put("location\n")["places"] == 0
