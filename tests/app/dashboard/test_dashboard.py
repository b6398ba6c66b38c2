"""The dashboard, the API reference and other people's pages, in a real browser."""

import http.server
import threading
from functools import partial
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.harness.browser import chromium, watched_page
from tests.harness.data import canonical, frame
from tests.harness.processes import Installation

expect.set_options(timeout=180_000)
pytestmark = pytest.mark.xdist_group("browser")
HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def other_site(tmp_path_factory):
    """The port of an empty site."""
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path_factory.mktemp("site"))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.fixture(scope="module")
def demo(tmp_path_factory, other_site):
    settings = {"cors_origins": f"http://127.0.0.1:{other_site}", "methods": "auto", "workers": 1}
    with Installation(tmp_path_factory.mktemp("demo"), **settings) as installation:
        installation.serve("--demo")
        yield installation


@pytest.fixture
def page(browser, demo):
    with watched_page(browser, demo.url) as page:
        yield page
        assert page.faults == []


def traces(page):
    page.locator(".js-plotly-plot").first.wait_for()
    return {trace["name"]: trace["y"] for trace in page.evaluate("document.querySelector('.js-plotly-plot').data")}


def test_the_nowcast_view_draws_the_api_s_numbers_and_the_slider_replays_history(page, demo):
    page.goto("/?signal=simulated-cases&location=02")
    expect(page.get_by_role("heading", level=1)).to_contain_text("Expect")
    served = frame(demo.client.get("/nowcast?signal=simulated-cases&location=02&format=csv").text)
    medians = served.query("quantile == 0.5")
    assert (traces(page)["Nowcast"], traces(page)["Reported"]) == (medians.value.tolist(), medians.reported.tolist())
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert frame(Path(download.value.path()).read_text()).equals(served)

    page.get_by_role("slider").press("ArrowLeft")
    expect(page.get_by_role("heading", level=1)).to_contain_text("30 Nov 2025")
    assert "as_of=2025-11-30" in page.url
    page.get_by_role("button", name="How did it do").click()
    expect(page.get_by_text("of the 60 values that are now known")).to_be_visible()
    page.get_by_label("Window").select_option("7")
    expect(page.get_by_role("heading", level=1)).to_contain_text("the 7 days to 30 Sep")
    before = traces(page)
    standing = demo.client.get("/history?signal=simulated-cases&location=02&format=csv&as_of=2025-11-29&end=2025-09-30")
    assert before["What it became"][-1] == frame(standing.text).value.tail(7).sum()
    page.reload()
    assert traces(page) == before


@pytest.mark.parametrize("width", [1200, 360])
def test_each_view_shows_the_demo_and_fits_the_screen(page, demo, width):
    demo.client.get("/nowcast?signal=simulated-weekly-admissions&as_of=2025-09-01&wait=200")  # So there are scores.
    page.set_viewport_size({"width": width, "height": 800})
    page.goto("/?signal=simulated-weekly-admissions")
    for view, text, charts in (
        ("Overview", "6 series as of", 0),
        ("Backfill", "The reporting triangle", 2),
        ("Trust", "simulated-noisy", 2),
        ("Upload", "Nothing is stored until you confirm", 0),
        ("Nowcast", "reported for the week of", 1),
    ):
        page.get_by_role("link", name=view, exact=True).press("Enter")
        expect(page.get_by_text(text)).to_be_visible()
        expect(page.locator(".js-plotly-plot")).to_have_count(charts)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.go_back()
    expect(page.get_by_text("Nothing is stored until you confirm")).to_be_visible()


def test_an_upload_is_stored_only_once_confirmed_and_its_names_stay_text(page, demo):
    page.goto("/?view=upload")
    page.get_by_text("Create another signal").click()
    page.get_by_label("Name").fill("uploaded")
    page.get_by_role("button", name="Create").click()
    page.wait_for_url("**/*signal=uploaded")
    rows = [f"{HOSTILE},all,2024-01-0{t},2024-01-0{r},{r}" for t in (1, 2) for r in (2, 3)] + [
        "b,all,2024-01-01,2024-01-02,0"
    ]
    page.set_input_files(
        "[type=file]", {"name": f"{HOSTILE}.csv", "mimeType": "text/csv", "buffer": canonical(*rows).encode()}
    )
    expect(page.get_by_role("cell", name=HOSTILE).first).to_be_visible()
    assert demo.client.get("/signals/uploaded").json()["vintages"] == 0
    page.get_by_role("button", name="Store in uploaded").click()
    page.get_by_role("link", name="See the nowcast").click()
    expect(page.get_by_text(f"Series {HOSTILE}, as of 3 Jan 2024")).to_be_visible()

    page.get_by_role("link", name="Overview").click()
    expect(page.locator(".tile").first).to_contain_text(f"{HOSTILE} cold start")
    page.get_by_label("Sort by").select_option("marked")
    expect(page.locator(".tile").first).to_contain_text("b stale")
    for view, text in (("Backfill", "too short to tell"), ("Trust", "No scores yet")):
        page.get_by_role("link", name=view).click()
        expect(page.get_by_text(text)).to_be_visible()
    assert page.locator("main img").count() == 0


def test_the_api_reference_needs_no_other_host(page):
    page.goto("/docs")
    expect(page.locator(".opblock-summary-path", has_text="/nowcast")).to_be_visible()


@pytest.mark.parametrize(("host", "outcome"), [("127.0.0.1", "6 series, tagged"), ("localhost", "TypeError")])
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
        page.get_by_label("Name").fill("cases")
        page.keyboard.press("Enter")
        content = canonical("06,all,01/02/2024,03/04/2024,1").encode()
        page.set_input_files("[type=file]", {"name": "a.csv", "mimeType": "text/csv", "buffer": content})
        expect(page.get_by_role("alert")).to_contain_text("date_order")
        page.get_by_label("Date order").select_option("day_first")
        expect(page.get_by_text("Values for 1 Feb 2024")).to_be_visible()
        embedded.kill(server)
        page.get_by_role("link", name="Overview").click()
        expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
