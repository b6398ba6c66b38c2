"""A refusal's advice is right, or is a question."""

import re
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest

from lagcast.core.calendar import to_day
from lagcast.core.errors import InvalidInput
from lagcast.core.limits import Limits
from lagcast.core.revisions.history import pack
from lagcast.core.signal import Settings
from lagcast.formats import pairs
from lagcast.formats.options import ReadOptions
from lagcast.formats.reading.reader import HistoryFile
from lagcast.messages import in_flags, in_python
from tests.harness import foreign_tables
from tests.harness.data import read, revisions

QUESTION = re.compile(r"\||NAME|YYYY")
COLUMNS = {"reference_date": "reference", "report_date": "report", "value": "value", "location": "place"}
FORMS = {"increments": "increments", "counted cases": "increments", "cases": "line_list"}


def followed(table, unnamed):
    """What a user gets who takes each suggestion, and answers each question truly. Also whether any was asked."""
    options, settings, is_asked = dict(table.given), {}, False
    for _ in range(5):
        try:
            file = HistoryFile(table.text.encode(), ReadOptions(**options), Limits())
            return file.read(Settings(**settings), unnamed=unnamed), is_asked
        except InvalidInput as refusal:
            suggestion = dict(refusal.details.get("suggestion", {}))
            if not suggestion:
                return refusal, is_asked
            is_asked |= bool(QUESTION.search(str(suggestion)))
            settings |= {name: suggestion.pop(name) for name in ("cadence", "kind") if name in suggestion}
            options |= answered(suggestion, table)
    raise AssertionError(f"The advice goes round in circles: {options}")


def answered(suggestion, table):
    """Only what is asked is answered. The rest is taken on trust."""
    names, named, answers = table.names, [], {}
    for role, name in pairs.parsed(suggestion.get("columns"), "columns", ""):
        if not QUESTION.search(name):
            named.append((role, name))
        elif role == "stratum":
            named += [(role, names[group]) for group in ("sex", "age") if group in names]
            answers |= {"sum_over": names["facility"]} if "facility" in names else {}
        else:
            named.append((role, names.get(COLUMNS[role], "")))
            answers |= {"form": "line_list"} if role == "value" and table.form == "cases" else {}
    if suggestion.get("location") == "NAME":
        named.append(("location", names["place"]))
    if "|" in suggestion.get("form", ""):
        answers["form"] = FORMS.get(table.form, "totals")
    if "report_date" in suggestion:
        named.append(("report_date", names["report"]))
    trusted = {name: text for name, text in suggestion.items() if not QUESTION.search(text)}
    return trusted | ({"columns": pairs.written(dict.fromkeys(named))} if named else {}) | answers


def is_right(reading, table):
    """Each series has its true totals on each report date. A place may go by its code, and a list has no strata."""
    by_name = {name: column for column, name in table.names.items()}
    used = {role: [by_name[part] for part in name.split("+")] for role, name in reading.read_as.columns.items()}
    strata, truth = used.get("stratum", []), table.truth.assign(code=table.truth.place.map(table.codes).astype(str))
    if used.get("location") not in (["place"], ["code"]) or not {*strata} <= {"sex", "age"}:
        return False
    truth = truth.assign(location=truth[used["location"][0]], stratum="all")
    truth = truth.assign(stratum=truth[strata].agg(" / ".join, axis=1)) if strata else truth
    wanted = truth.groupby(["location", "stratum", "reference", "report"]).value.sum().reset_index()
    history = reading.push.history()
    numbers = {tuple(key): number for number, key in enumerate(history.series)}
    series = np.array([numbers.get(key, len(numbers)) for key in zip(wanted.location, wanted.stratum, strict=True)])
    reference, report = (wanted[name].map(to_day).to_numpy() for name in ("reference", "report"))
    values = np.nan_to_num(history.rows.on(cells := pack(series, reference), report)[:, 0])
    return (values == wanted.value).all() and np.isin(history.rows.nonzero().cells, cells).all()


def outcome(seed):
    table = foreign_tables.made(seed)
    result, is_asked = followed(table, unnamed=["all", None][seed % 2])
    if isinstance(result, InvalidInput):
        return "question" if "questions" in result.details else "refusal"
    return "wrong" if not is_right(result, table) else "right once answered" if is_asked else "right"


@pytest.mark.parametrize("seeds", [range(50), range(50, 100)], ids=str)
def test_following_the_advice_gives_the_right_history_or_a_question(seeds):
    outcomes = {seed: outcome(seed) for seed in seeds}
    assert {seed: result for seed, result in outcomes.items() if result in ("wrong", "refusal")} == {}
    counts = Counter(outcomes.values())
    assert counts["right"] > len(seeds) / 5 > counts["question"]  # Asking everything would never be wrong either.


def refused(content, **options):
    with pytest.raises(InvalidInput) as refusal:
        read(content, **options)
    return refusal.value


def panel(header, row, days=6, series=range(2)):
    return "\n".join([header, *(row(date(2025, 3, 1) + timedelta(t), t, s) for t in range(days) for s in series)])


def test_a_code_is_not_the_count_and_a_sex_is_not_the_place():
    content = panel("KreisNr,Geschlecht,Tag,Anzahl", lambda day, t, s: f"5315,{'MW'[s]},{day},{t * t + s}")
    error = refused(content, report_date="2025-03-09")
    named = dict(pairs.parsed(error.details["suggestion"]["columns"], "", ""))
    assert named == {"reference_date": "Tag", "value": "Anzahl", "location": "KreisNr", "stratum": "Geschlecht"}
    assert "12 values in 2 series" in error.remedy
    assert "26 on 2025-03-06 in '5315' for 'W', as reported on 2025-03-09" in error.remedy


def test_cells_tell_a_country_from_an_age_whatever_their_names_and_order():
    places, ages = ["Malta", "Spain"], ["0-4", "5-14", "65+"]
    content = panel("a,b,date,value", lambda day, t, s: f"{ages[s % 3]},{places[s % 2]},{day},{t}", series=range(6))
    assert refused(content, report_date="2025-03-09").details["suggestion"] == {"columns": "location:b,stratum:a"}


def test_two_measures_are_a_question_that_cannot_be_followed_blindly():
    content = panel("location,date,tested,hosp", lambda day, t, s: f"{s},{day},{90 + 7 * t + s},{t * s}")
    error = refused(content, report_date="2025-03-09")
    assert error.details["suggestion"] == {"columns": "value:tested|hosp"}
    assert error.details["questions"][0].startswith("Which column holds the values? It could be 'tested' ('90', '91'")
    assert "would read" not in error.remedy
    refused(content, report_date="2025-03-09", **error.details["suggestion"])


def test_values_are_not_told_by_dates_that_are_still_in_question():
    def case(day, t, s):
        return f"{date(1950 + 7 * t + s, 1, 1)},{day},{1001 + (t < 2)}"

    error = refused(panel("t0,tarehe,mkoa", case), report_date="2025-03-09", location="a")
    assert error.details["suggestion"]["columns"] == "reference_date:t0|tarehe,value:NAME"


def test_a_row_of_totals_does_not_change_the_advice():
    content = panel("land,a,b,c", lambda day, t, s: f"{['Malta', 'Spain'][s]},{day},{t * t + s},{[520, 4700][s]}")
    plain, totalled = (refused(content + last, report_date="2025-03-09") for last in ("", "\nYhteensä,,116,5220"))
    assert plain.details["suggestion"] == totalled.details["suggestion"]
    assert totalled.details["suggestion"] == {"columns": "reference_date:a,value:b,location:land"}


def test_the_end_of_a_week_is_not_its_report_date():
    content = panel("ort,von,bis,anzahl", lambda day, t, s: f"{s},{day},{day + timedelta(6)},{t + s}")
    assert "report_date:bis" not in refused(content).details["suggestion"]["columns"]


def test_no_suggestion_is_made_that_would_be_refused():
    content = panel("Ort,Tag,Anzahl", lambda day, t, s: f"{s},{day},{'viele' if t == 4 and s else t}")
    assert "suggestion" not in refused(content, report_date="2025-03-09").details


def test_a_year_and_a_week_or_month_in_another_language_are_found():
    for name, chosen, last in (("KW", {"week_system": "iso"}, "2025-01-26"), ("Monat", {}, "2025-04-01")):
        content = "\n".join([f"Ort,Jahr,{name},Anzahl", *(f"a,2025,{n},{n * n}" for n in range(1, 5))])
        suggestion = refused(content, report_date="2025-05-05").details["suggestion"] | chosen
        assert revisions(content, report_date="2025-05-05", **suggestion)[-1] == f"a,all,{last},2025-05-05,16"


def test_a_matrix_that_lacks_only_its_place_is_told_only_that():
    content = "collected,2025-03-01,2025-03-02\n2025-03-02,12,\n2025-03-03,19,9\n"
    assert refused(content).details["suggestion"] == {"location": "NAME"}


@pytest.mark.parametrize("codes", [("101", "102"), ("0.5", "1.5"), ("St Anne", "General")])
def test_the_column_in_which_rows_differ_is_named_and_no_wrong_remedy_is(codes):
    content = panel("rate,unit,location,date,value", lambda day, t, s: f"{t}.{s}1,{codes[s]},a,{day},{3 + s}")
    remedy = refused(content, report_date="2025-03-09").remedy
    assert remedy.startswith("The rows differ in 'unit'.")
    assert ("sum_over=unit" in remedy, "repeats=last" in remedy, "line_list" in remedy) == (True, False, False)


def test_rows_that_differ_are_not_passed_over_in_silence():
    alike = panel("facility,location,date,value", lambda day, t, s: f"10{s},a,{day},3")
    unlike = panel("facility,location,date,value", lambda day, t, s: f"10{s},a,{day},{3 + s}")
    for content, options in ((alike, {}), (unlike, {"repeats": "last"})):
        assert "sum_over=facility" in read(content, report_date="2025-03-09", **options).warnings[0]


def test_the_only_column_left_is_not_taken_if_it_is_a_code():
    content = panel("location,date,IdLandkreis", lambda day, t, s: f"{s},{day},100{s}")
    assert "describe a case or a series" in refused(content, report_date="2025-03-09").cause
    assert len(revisions(content.replace("IdLandkreis", "hospital beds"), report_date="2025-03-09")) == 12


def test_advice_is_put_as_flags_and_as_keywords():
    remedy = "Add them with sum_over=Site ID,sex. Or set columns=value:cases_*."
    assert in_flags(remedy) == "Add them with --sum-over 'Site ID,sex'. Or set --columns 'value:cases_*'."
    assert in_python(remedy) == 'Add them with sum_over=["Site ID", "sex"]. Or set columns={"value": "cases_*"}.'
