"""The dashboard, the API reference and other people's pages, in a real browser."""

import http.server
import json
import re
import sqlite3
import threading
from contextlib import closing
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import lagcast
from app.store.jobs import REPLAYED
from lagcast.briefing.words import Words, chance
from lagcast.core.signal import Settings
from lagcast.evaluation.simulator import Scenario, simulate
from lagcast.formats.writing.trends import by_priority
from tests.harness import nginx
from tests.harness.browser import chromium, watched_page
from tests.harness.data import as_csv, canonical, frame
from tests.harness.epidemics import FIVE_PLACES, five_places, weekly
from tests.harness.listening import listening
from tests.harness.processes import ROOT, Installation
from tests.harness.servers import eventually
from tests.harness.service import Service

expect.set_options(timeout=180_000)
pytestmark = pytest.mark.xdist_group("browser")
HOSTILE = '<img src=x onerror=alert(1)><b>&amp;"</b>'
NONE = "\N{EN DASH}"
CASES = "/?signal=simulated-cases"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def other_site(tmp_path_factory):
    """The port of an empty site."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "index.html").write_text('<link rel="icon" href="data:,">')
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.fixture(scope="module")
def demo(tmp_path_factory, other_site):
    settings = {"cors_origins": f"http://127.0.0.1:{other_site}", "methods": "ladder", "workers": 1}
    with Installation(tmp_path_factory.mktemp("demo"), **settings) as installation:
        installation.serve("--demo")
        with (
            closing(sqlite3.connect(installation.settings["data_dir"] / "lagcast.db", timeout=60)) as database,
            database,
        ):
            waiting = f"status = 'queued' AND priority = {REPLAYED}"  # A test replays the few vintages that it needs.
            assert database.execute(f"DELETE FROM jobs WHERE {waiting}").rowcount > 10
        yield installation


@pytest.fixture(scope="module")
def tab(browser, demo):
    """One for all the tests of the demo, so that Plotly is fetched and compiled once."""
    with watched_page(browser, demo.url) as page:
        yield page


@pytest.fixture
def page(tab):
    tab.faults.clear()
    tab.set_viewport_size({"width": 1280, "height": 720})
    yield tab
    tab.goto("about:blank")  # The views go on asking otherwise.
    assert tab.faults == []


def traces(page):
    page.locator(".js-plotly-plot").first.wait_for()
    return {trace["name"]: trace["y"] for trace in page.evaluate("document.querySelector('.js-plotly-plot').data")}


def saved(page, suffix):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Save as {suffix}").click()
    return Path(download.value.path()).read_bytes()


def words_of(svg):
    root = ElementTree.fromstring(svg)
    assert not {node.tag.rpartition("}")[2] for node in root.iter()} & {"img", "image", "script", "a", "b"}
    return " ".join(root.itertext())


def serious_faults(page):
    expect(page.locator("[aria-busy=true]")).to_have_count(0)
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    return page.evaluate("""async () => {
        await Promise.allSettled(document.getAnimations().map((one) => one.finished));  // Fading text lacks contrast.
        const { violations } = await axe.run({ resultTypes: ["violations"] });
        const serious = violations.filter((one) => ["serious", "critical"].includes(one.impact));
        return serious.map((one) => [one.id, one.nodes[0].html]);
    }""")


def test_from_the_overview_to_the_place_that_matters_most_and_a_saved_picture(page, demo):
    trends = demo.client.get("/trend?signal=simulated-cases&wait=170").json()["series"]
    top = min(trends, key=by_priority)
    low, _, median, _, high = (f"{value:,.0f}" for value in top["newest"])
    page.goto(CASES)
    expect(page.get_by_role("heading", level=1)).to_contain_text("of 9 places")
    expect(page.locator(".map .area")).to_have_count(9)
    expect(page.locator(".spark .median")).to_have_count(10)
    first = page.locator(".places tbody tr").first
    expect(first).to_contain_text(f"{median} ({low} to {high})")
    rate = first.locator(".rate").inner_text()
    assert float(rate) == pytest.approx(1e5 * top["newest"][2] / top["population"], rel=0.005)

    first.get_by_role("link", name=top["name"]).press("Enter")
    assert traces(page)["Nowcast"][-1] == top["newest"][2]
    assert saved(page, "PNG").startswith(b"\x89PNG")
    words = words_of(saved(page, "SVG"))
    for text in (f"Simulated cases: {top['name']}", "Cases in 7 days", "simulator", "as of 23 Nov 2025", median):
        assert text in words
    assert frame(saved(page, "CSV").decode()).query("estimate == 'nowcast'")["q0.5"].tolist() == traces(page)["Nowcast"]
    page.get_by_label("Show").select_option("rate")
    expect(page.get_by_role("img", name=f"2025: {rate} (")).to_be_visible()
    page.get_by_label("Show").select_option("rt")
    expect(page.locator(".chart")).to_contain_text("Reproduction number")
    assert traces(page)["Rt"][-1] == top["rt"][2]


def test_the_overview_is_sorted_and_searched_by_keyboard(page):
    page.goto(CASES)
    names = page.locator(".places tbody a")
    page.get_by_role("button", name="Place").press("Enter")
    expect(names.first).to_have_text("Centre")
    page.keyboard.press("Enter")
    expect(names.first).to_have_text("Whole country")
    page.get_by_label("Find a place").fill("southE")
    expect(names).to_have_text(["Southeast"])


def test_the_chart_draws_the_api_s_numbers_side_by_side_and_the_slider_replays_history(page, demo):
    page.goto(f"{CASES}&location=02&by=day")
    served = frame(demo.client.get("/nowcast?signal=simulated-cases&location=02&format=csv&past=91").text)
    medians = served.query("quantile == 0.5")
    assert (traces(page)["Nowcast"], traces(page)["Reported"]) == (medians.value.tolist(), medians.reported.tolist())

    page.get_by_role("button", name="How did it do").click()
    expect(page.locator(".chart")).to_contain_text("Data as of 24 Sep")
    standing = demo.client.get("/history?signal=simulated-cases&location=02&format=csv&as_of=2025-11-23&end=2025-10-08")
    assert traces(page)["As reported today"][-1] == frame(standing.text).value.iloc[-1]
    page.get_by_label("Compare with").select_option(label="South")
    page.get_by_role("button", name="Add").click()
    page.reload()
    expect(page.locator(".subplot")).to_have_count(2)
    assert {*frame(saved(page, "CSV").decode()).name} == {"North", "South"}

    top = "document.querySelector('.js-plotly-plot').layout.yaxis.range[1]"
    whole, area = page.evaluate(top), page.locator(".nsewdrag").first
    area.drag_to(area, source_position={"x": 380, "y": 50}, target_position={"x": 430, "y": 50}, force=True)
    eventually(lambda: page.evaluate(top) < whole / 2)
    lines = ElementTree.fromstring(saved(page, "SVG")).findall(".//*[@class='js-line']")
    assert len(lines) >= 4


def test_a_forecast_that_was_kept_ready_is_told_from_the_nowcast_wherever_it_is_shown(page, demo):
    query = "signal=simulated-cases&location=02&past=91&ahead=14&quantiles=0.5&format=csv&wait=170"
    served = frame(demo.client.get(f"/nowcast?{query}").text)
    with page.expect_response(re.compile(r"/nowcast\?")) as asked:
        page.goto(f"{CASES}&location=02&by=day")
    assert (asked.value.status, "ahead=14&" in asked.value.url) == (200, True)
    assert traces(page)["Forecast"] == served.query("lag <= 0").value.tolist()
    expect(page.locator(".legend").first).to_contain_text("Forecast")
    expect(page.get_by_role("img", name="Forecast for 7 Dec 2025")).to_be_visible()
    assert frame(saved(page, "CSV").decode()).estimate.tolist() == 92 * ["nowcast"] + 14 * ["forecast"]
    page.get_by_text("The numbers").click()
    expect(page.get_by_role("cell", name="Forecast", exact=True)).to_have_count(14)
    for date, word, other in (("2025-11-23", "Nowcast", "Forecast"), ("2025-11-24", "Forecast", "Nowcast")):
        page.evaluate(f"Plotly.Fx.hover(document.querySelector('.js-plotly-plot'), {{xval: Date.parse('{date}')}})")
        expect(page.locator(".hoverlayer")).to_contain_text(f"{word}: ")
        assert other not in page.locator(".hoverlayer").text_content()

    wide = page.evaluate("""async () => {
        const rows = [
            { date: "2025-01-01", isForecast: false, values: [80, 90, 95, 98, 100] },
            { date: "2025-01-02", isForecast: true, values: [1, 50, 95, 900, 90000] },
        ];
        const { slide } = await import("/static/slide.js");
        return slide({ title: "", subtitle: "", notes: [], panels: [{ rows }], isRt: false }, 900);
    }""")
    assert 100 < wide["layout"]["yaxis"]["range"][1] < 200
    assert [shape["x0"] for shape in wide["layout"]["shapes"]] == ["2025-01-01"]
    assert [trace["line"]["dash"] for trace in wide["data"] if trace["name"] == "Forecast"] == ["dash"]


@pytest.mark.parametrize("width", [1200, 360])
def test_each_view_fits_the_screen_and_has_no_serious_fault_of_accessibility(page, demo, width):
    demo.client.post("/replay?signal=simulated-weekly-admissions&start=2025-07-30&end=2025-08-06&wait=200")
    page.set_viewport_size({"width": width, "height": 800})
    page.goto("/?signal=simulated-weekly-admissions")
    for view, text, charts in (
        ("Backfill", "first report holds", 2),
        ("Trust", "Correcting has helped", 4),
        ("Add data", "Nothing is stored until you confirm", 0),
        ("Manage", "with a shape", 0),
        ("Chart", "Admissions in each week", 1),
        ("Overview", "of 6 places", 0),
    ):
        page.get_by_role("link", name=view, exact=True).press("Enter")
        expect(page.get_by_text(text).first).to_be_visible()
        expect(page.locator(".js-plotly-plot")).to_have_count(charts)
        assert serious_faults(page) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if view == "Trust":
            [scores] = demo.client.get("/scores?signal=simulated-weekly-admissions&start=2025-01-01").json()["methods"]
            drawn = page.evaluate("document.querySelectorAll('.js-plotly-plot')[2].data.map((trace) => trace.y)")
            assert drawn == [[row[name] for row in scores["by_horizon"]] for name in ("wis", "baseline_wis")]
            gain = 1 - scores["overall"]["median_error"] / scores["overall"]["uncorrected_error"]
            expect(page.get_by_role("heading", level=1)).to_contain_text(f"the medians' error was {gain:.0%} lower")
    page.go_back()
    expect(page.get_by_role("slider")).to_be_visible()


@pytest.fixture(scope="module")
def five(demo):
    """A signal with a total, levels and a place that is behind, and `/trend` for it."""
    settings = FIVE_PLACES | {"title": "Five", "unit": "cases", "totals": {"location": "whole"}}
    demo.client.put("/signals/five", json=settings).raise_for_status()
    rows = five_places()
    rows = rows[(rows.location != "tiny") | (rows.report_date < "2025-01-08")]  # It is a week behind at the end.
    demo.client.post("/ingest?signal=five&wait=170", content=rows.to_csv(index=False)).raise_for_status()

    def trends(as_of):
        query = {"signal": "five", "as_of": as_of, "quantiles": "0.025,0.5,0.975", "wait": 170}
        return sorted(demo.client.get("/trend", params=query).json()["series"], key=by_priority)

    return trends


def cells_of(page, rows):
    script = (
        "rows => rows.map((row) => [...row.children].map((cell) => cell.innerText.replace(/[▲▼■?●○]/g, '').trim()))"
    )
    return page.locator(rows).evaluate_all(script)


@pytest.mark.parametrize("as_of", ["2024-10-02", "2024-12-18", "2025-01-08", "2025-02-01"])
def test_the_overview_the_chart_the_briefing_and_the_api_agree(page, five, as_of):
    trends, words = five(as_of), Words(Settings(cadence="week"), 1, True)
    page.goto(f"/?signal=five&as_of={as_of}")
    headline, dateline = page.get_by_role("heading", level=1).inner_text(), page.locator("h1 + p").inner_text()
    overdue, shown = page.locator(".notice").all_inner_texts(), cells_of(page, ".places tbody tr")
    assert [row[0].removesuffix(" total") for row in shown] == [trend["location"] for trend in trends]
    assert bool(overdue) == (as_of == "2025-02-01")

    page.get_by_role("link", name="Briefing to print").click()
    expect(page.get_by_role("heading", name="The figures")).to_be_visible()
    assert (page.locator("h1").inner_text(), page.locator("h1 + p").inner_text()) == (headline, dateline)
    assert page.locator(".warning").all_inner_texts() == overdue
    printed = {row[0]: row for row in cells_of(page, "tbody tr")}
    assert [*printed][1:] == [trend["location"] for trend in trends if trend["location"] != "whole"]
    for trend, row in zip(trends, shown, strict=True):
        direction, level = trend["direction"].replace("_", " "), trend["level"]
        growing = "" if trend["p_growing"] is None else chance(trend["p_growing"])
        sure, newest = (
            level and chance(trend["p_levels"][level]),
            words.estimate(trend["newest"]) if trend["newest"] else "",
        )
        assert printed[trend["location"]][1:5] == [direction, growing, f"{level} ({sure})" if level else "", newest]
        assert row[1:4] == [direction.capitalize(), growing or NONE, f"{level} {sure}" if level else NONE]
        assert row[4].partition("\n")[0] == (newest or NONE)
        assert (f"{trend['weeks_behind']} week" in row[4]) == (trend["weeks_behind"] > 0)

    [up] = [trend for trend in trends if trend["location"] == "up"]
    page.go_back()
    page.get_by_role("link", name="up", exact=True).click()
    assert traces(page)["Nowcast"][-1] == up["newest"][1]
    summary = page.locator(".chart").get_attribute("aria-label")
    for said in (
        f"the chance of growth is {chance(up['p_growing'])}",
        f"level is {up['level']}",
        words.estimate(up["newest"]),
    ):
        assert said in summary
    assert page.locator(".notice").all_inner_texts() == overdue


def test_a_place_that_is_behind_is_not_counted_and_growth_from_next_to_nothing_is_pale(page, five):
    five("2025-01-08")
    page.goto("/?signal=five")
    expect(page.get_by_role("heading", level=1)).to_have_text("Five: growing in 2 of 3 places with current data")
    expect(page.locator(".notice")).to_contain_text("The data is overdue. A release was expected by 18 Jan 2025")
    expect(page.get_by_text("Not counted, for lack of current data: late and tiny.")).to_be_visible()
    expect(page.get_by_role("row", name="tiny")).to_contain_text("1 week behind: for the week dated 28 Dec 2024")
    fills = [
        page.get_by_role("row", name=name).locator(".sign").evaluate("(sign) => getComputedStyle(sign).backgroundColor")
        for name in (re.compile("^up"), "small")
    ]
    assert fills == ["rgb(166, 62, 0)", "rgb(253, 238, 225)"]
    page.get_by_role("slider").press("ArrowLeft")
    expect(page.locator("h1 + p")).to_contain_text("Data as of 1 Jan 2025")
    page.get_by_role("link", name="Briefing to print").click()
    expect(page.get_by_role("heading", name="The figures")).to_be_visible()
    assert page.pdf(format="A4").count(b"/Type /Page\n") <= 2


def test_the_chart_has_the_thresholds_and_earlier_years(page, demo, five):
    five("2025-01-08")
    page.goto("/?signal=five&location=up")
    lines = "document.querySelector('.js-plotly-plot').layout.shapes?.map((shape) => shape.y0) ?? []"
    assert (len(traces(page)["Nowcast"]), page.evaluate(lines)) == (26, [250, 1000])
    page.get_by_label("Levels").select_option("hidden")
    page.get_by_label("Earlier years").select_option("1")
    expect(page.locator(".legend").first).to_contain_text("1 year earlier")
    drawn = page.evaluate(
        "document.querySelector('.js-plotly-plot').data.find((trace) => trace.name === '1 year earlier')"
    )
    standing = frame(demo.client.get("/history?signal=five&location=up&format=csv&as_of=2025-01-08").text)
    assert drawn["y"][drawn["x"].index("2025-01-04")] == standing.set_index("reference_date").value["2024-01-06"]
    assert page.evaluate(lines) == []


def test_trust_shows_an_old_season_and_says_where_correcting_has_hurt(page, demo):
    rows = weekly({"steady": [1000] * 90, "mended": [100] * 90}, vintages=90, first_share=0.7)
    is_mended = (rows.location == "mended") & (rows.reference_date >= "2024-01-06")  # Its first reports become whole.
    demo.client.put("/signals/old", json={"cadence": "week", "target_lag": 11})
    demo.client.post(
        "/ingest?signal=old", content=rows.assign(value=rows.value.mask(is_mended, 100)).to_csv(index=False)
    )
    demo.client.post("/replay?signal=old&start=2024-01-10&end=2024-01-17&wait=170")
    page.goto("/?signal=old&view=trust")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Correcting has helped")
    expect(page.get_by_text("In 1 of 2 series: mended (")).to_be_visible()
    page.get_by_label("Vintages from").fill("2024-06-01")
    page.get_by_role("button", name="Score these").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("It is not known yet")
    page.get_by_role("button", name="The whole record").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Correcting has helped")


def drop(page, name, content):
    page.set_input_files("[type=file]", {"name": name, "mimeType": "text/plain", "buffer": content})


def test_from_an_empty_service_and_odd_columns_to_a_chart_and_a_wrong_push_undone(browser, embedded):
    embedded.serve(methods="ladder")
    scenario = Scenario(series=2, days=700, cadence="month", max_lag=90, mean_delay=20)
    table = frame(as_csv(simulate(scenario), scenario.settings()).decode()).drop(columns="stratum")
    odd = table.set_axis(["Gebiet", "Monat", "Stand", "Fälle, neu"], axis=1)
    with watched_page(browser, embedded.url) as page:
        page.goto("/")
        page.get_by_role("link", name="Upload a file").click()
        drop(page, "export.csv", odd.to_csv(index=False).encode())
        labels = "Place", "Date that the value is for", "Date that it was published", "Value"
        for label, column in zip(labels, odd, strict=True):
            page.get_by_label(label, exact=True).select_option(column)
        page.get_by_label("Name", exact=True).fill("monthly")
        page.get_by_label("One value for each").select_option("month")
        page.get_by_label("Final after").fill("90")
        page.get_by_role("button", name="Create the signal").click()
        expect(page.get_by_text("Values for 1 Jan 2024")).to_be_visible()
        assert embedded.client.get("/signals/monthly").json()["vintages"] == 0
        assert serious_faults(page) == []
        page.get_by_role("button", name="Store in monthly").click()
        page.get_by_role("link", name="See the chart").click()
        expect(page.locator(".chart")).to_contain_text(re.compile("Count in each month.*Expected for Nov 2025"))
        assert len(traces(page)["Nowcast"]) == 23

        before = embedded.client.get("/history?signal=monthly&format=csv").text
        wrong = table.tail(20).drop_duplicates("reference_date").assign(report_date="2025-12-15", value=90_000)
        page.get_by_role("link", name="Add data").click()
        drop(page, "wrong.csv", wrong.to_csv(index=False).encode())
        page.get_by_role("button", name="Store in monthly").click()
        page.get_by_role("link", name="Undo it").click()
        expect(page.locator(".log li").first).to_contain_text("wrong.csv")
        expect(page.locator(".log li").first.locator(".notice").first).to_contain_text("times")
        page.get_by_role("button", name="Undo push 2").click()
        expect(page.get_by_text("1 vintage removed")).to_be_visible()
        assert embedded.client.get("/history?signal=monthly&format=csv").text != before
        page.get_by_role("button", name="Take it back").click()
        expect(page.get_by_text("Push 2 was taken back")).to_be_visible()
        assert embedded.client.get("/history?signal=monthly&format=csv").text == before
        assert page.faults == []


def test_markup_in_a_name_a_title_or_a_shape_stays_text(page, demo):
    demo.client.put("/signals/text", json={"unit": HOSTILE, "source": HOSTILE, "thresholds": {"<b>,": 9}})
    rows = [f"{place},all,2024-01-{t:02},2024-01-20,{t}" for place in ("<i>a", "=b") for t in range(1, 20)]
    demo.client.post("/ingest", params={"signal": "text", "filename": HOSTILE}, content=canonical(*rows))
    square = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    feature = {"type": "Feature", "properties": {"location": "=b", "name": HOSTILE}, "geometry": square}
    page.goto("/?signal=text&view=manage")
    expect(page.locator(".log")).to_contain_text(HOSTILE)
    page.get_by_label("Title").fill(HOSTILE)
    page.get_by_role("button", name="Save the settings").click()
    expect(page.get_by_text("The settings are saved")).to_be_visible()
    drop(page, "places.json", json.dumps({"type": "FeatureCollection", "features": [feature]}).encode())
    expect(page.get_by_text("Stored 1 place")).to_be_visible()

    page.get_by_role("link", name="Overview").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(HOSTILE)
    expect(page.locator(".map title")).to_contain_text(HOSTILE)
    page.locator(".map .area").dispatch_event("click")
    expect(page.locator(".chart")).to_contain_text("<img")
    words = words_of(saved(page, "SVG"))
    assert words.count("<img src=x onerror=alert(1)><b>") == 4  # the title, the name, the unit and the source
    assert "Note: " in words
    assert saved(page, "CSV").splitlines()[1].startswith(b"'=b,")
    assert page.locator("main img, main b, main i").count() == 0
    assert "<b>," in words  # a level, which the form has kept whole

    page.get_by_role("link", name="Overview").click()
    page.get_by_role("link", name="Briefing to print").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(HOSTILE)
    expect(page.get_by_role("cell", name=HOSTILE)).to_be_visible()
    expect(page.get_by_role("cell", name="<i>a")).to_be_visible()
    assert page.locator("img, b, i, script").count() == 0


def test_the_delays_are_saved_from_the_backfill_page_also_with_a_key(browser, sqlite_url):
    with Service(sqlite_url, write_keys=("writer",)) as service, listening(service.app) as url:
        service.headers["Authorization"] = "Bearer writer"
        service.create(target_lag=14)
        service.push(lagcast.simulate(series=2, days=60, max_lag=20).to_frame().to_csv(index=False))
        with browser.new_context() as context:
            context.add_init_script("sessionStorage.setItem('lagcast-key', 'writer')")
            (page := context.new_page()).goto(url)
            page.get_by_role("link", name="Backfill").click()
            for name, format in (("a table", "csv"), ("a plot", "png")):
                with page.expect_download() as download:
                    page.get_by_role("link", name=name, exact=True).click()
                assert download.value.suggested_filename == f"cases-delays-2024-02-29.{format}"
                assert (
                    download.value.path().read_bytes() == service.get(f"/delays?signal=cases&format={format}").content
                )


def test_the_dashboard_works_behind_the_manual_s_nginx(browser, sqlite_url):
    with Service(sqlite_url, root_path="/lagcast", write_keys=("writer",)) as service:
        service.headers["Authorization"] = "Bearer writer"
        service.create()
        service.push(canonical("06,all,2024-01-01,2024-01-02,5"))
        service.work()
        with nginx.as_in_the_manual(service.app) as url, watched_page(browser, url) as page:
            page.goto(url)
            expect(page.locator(".places tbody a")).to_have_text(["06"])
            page.get_by_role("link", name="Manage").click()
            expect(page.get_by_role("button", name="Undo push 1")).to_be_visible()
            assert page.faults == []  # A request outside the prefix would be one.


def test_the_api_reference_needs_no_other_host(page):
    page.goto("/docs")
    expect(page.locator(".opblock-summary-path", has_text="/nowcast")).to_be_visible()


@pytest.mark.parametrize(("host", "outcome"), [("127.0.0.1", "10 series, tagged"), ("localhost", "TypeError")])
def test_another_origin_reads_only_if_it_is_allowed(browser, demo, other_site, host, outcome):
    script = """url => fetch(url).then(
        async (answer) => `${(await answer.json()).series.length} series, ${answer.headers.has("ETag") && "tagged"}`,
        (error) => error.name)"""
    with watched_page(browser, f"http://{host}:{other_site}") as page:
        page.goto("/")
        assert page.evaluate(script, f"{demo.url}/nowcast?signal=simulated-cases&wait=170") == outcome


def test_signing_in_an_empty_service_a_refused_file_and_an_outage(browser, embedded):
    server = embedded.serve(read_keys="reader", write_keys="writer")
    with watched_page(browser, embedded.url) as page:
        page.goto("/")
        for key, answer in (("guess", "That key is not known"), ("writer", "has no data yet")):
            page.get_by_label("Key").fill(key)
            page.keyboard.press("Enter")
            expect(page.get_by_text(answer)).to_be_visible()
        page.get_by_role("link", name="Upload a file").click()
        page.get_by_label("Name", exact=True).fill("cases")
        page.keyboard.press("Enter")
        content = canonical("06,all,01/02/2024,03/04/2024,1").encode()
        expect(page.get_by_text("It will go to")).to_be_visible()
        drop(page, "a.csv", content)
        expect(page.get_by_role("alert")).to_contain_text("date_order")
        page.get_by_label("Date order").select_option("day_first")
        expect(page.get_by_text("Values for 1 Feb 2024")).to_be_visible()
        embedded.kill(server)
        page.get_by_role("link", name="Overview").click()
        expect(page.get_by_role("alert")).to_contain_text("cannot be reached")


def test_the_manual_s_calls_get_all_that_a_chart_needs(page, demo):
    manual = (ROOT / "docs/api.md").read_text().replace("http://localhost:8000", demo.url)
    code = dict(re.findall(r"```(js|python)\n(.*?)```", manual, re.DOTALL))
    exec(code["python"], names := {})
    page.goto("/")
    title, series = page.evaluate(f"async () => {{ {code['js']} return [title, series]; }}")
    assert (title, [item["name"] for item in series]) == ("Simulated cases", [*names["rows"].name.unique()])
    assert [value for item in series for row in item["rows"] for value in row["values"]] == names["rows"].value.tolist()
    assert len(series[0]["rows"]) == 183
