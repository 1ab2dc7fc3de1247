"""The page in a real browser. Expected figures are those of M/M/1 and M/M/2 queues."""

import re
import shutil

import openpyxl
import psutil
import pytest
from playwright.sync_api import expect
from support import ROOT

from benchmarks.serving import chromium, served

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")

SHOP = """\
# Typed by hand.
stations:
  web: {servers: 1, service: 10 ms, cost: 5}   # the front
  db: {service: 20 ms, cost: 30}
classes:
  api: {arrivals: 40/s, route: [web, db]}
targets: [api.response_time <= 100 ms]
"""
RESPONSE = "classes.api.response_time"
PATIENCE = 120_000  # ms; the simulator may have to be compiled first


def mm1(arrivals, rate):
    return 1 / (rate - arrivals)


def mm2(arrivals, rate):
    return 1 / rate / (1 - (arrivals / rate / 2) ** 2)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "shop.yaml"
    path.write_text(SHOP)
    with served(path) as process, chromium() as browser:
        process.path, process.page = path, browser.new_page()
        process.faults = []
        for kind in ("pageerror", "dialog"):
            process.page.on(kind, lambda event: process.faults.append(event))
        process.page.on(
            "console", lambda line: "400" in line.text or process.faults.append(line.text)
        )
        process.page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        process.page.goto(process.address)
        yield process


@pytest.fixture
def page(server):
    """With the shop as it is on disk. Afterwards, every edit is undone."""
    page = server.page
    shows(page, RESPONSE, mm1(40, 100) + mm1(40, 50))
    yield page
    server.path.write_text(SHOP)
    page.evaluate("""async () => {
        const act = (action) => fetch("act", {method: "POST", body: JSON.stringify({action})});
        let last, now;
        do [last, now] = [now, (await (await act("undo")).json()).revision]; while (last !== now);
        for (const action of ["reload", "unpin", "dismiss"]) await act(action);
    }""")
    expect(text(page)).to_have_value(SHOP)
    faults, server.faults[:] = server.faults[:], []
    assert faults == []


def shows(page, path, value):
    """Wait until a figure that is not stale has this value."""
    page.wait_for_function(
        """([path, value]) => [...document.querySelectorAll("[data-figure]")].some((each) =>
            each.dataset.figure === path && !each.closest(".stale")
            && Math.abs(each.dataset.value / value - 1) < 1e-9)""",
        arg=[path, value],
    )


def field(page, label):
    return page.get_by_label(label, exact=True)


def text(page):
    return field(page, "Model text")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def open_file(page, name, content):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    field(page, "A model or measurements").set_input_files(file)


def test_the_answer_follows_the_controls(page):
    expect(page.locator(".targets .missed")).to_contain_text("117 ms")
    expect(page.locator("#diagram .bottleneck").first).to_contain_text("db")
    field(page, "api.arrivals").fill("1800 per min")
    shows(page, RESPONSE, mm1(30, 100) + mm1(30, 50))
    expect(page.locator(".targets .met")).to_be_visible()
    press(page, "More servers at db")
    shows(page, RESPONSE, mm1(30, 100) + mm2(30, 50))
    field(page, "Scale the traffic").fill("2")
    shows(page, "stations.web.utilization", 0.6)
    expect(page.locator("#curves:not(.stale) svg").first).to_contain_text("target")
    press(page, "Undo")
    shows(page, "stations.web.utilization", 0.3)
    field(page, "db.cost").press("End")
    page.keyboard.press("0")  # which has not been sent yet
    page.reload()
    expect(text(page)).to_have_value(
        SHOP.replace("40/s", "1800 per min").replace("cost: 30", "cost: 300, servers: 2")
    )


def test_by_keyboard(page, server):
    page.locator("#diagram [role=button]:visible", has_text="db").press("Enter")
    expect(field(page, "db.servers")).to_be_focused()
    expect(field(page, "db.waiting_room")).to_be_visible()
    page.keyboard.press("ArrowUp")
    shows(page, RESPONSE, mm1(40, 100) + mm2(40, 50))
    for key in ("Tab", "Control+a", *"25 ms", "Enter"):
        page.keyboard.press(key)
    shows(page, RESPONSE, mm1(40, 100) + mm2(40, 40))
    page.keyboard.press("Control+z")
    expect(field(page, "db.service")).to_have_value("20 ms")
    page.locator("summary", has_text="service").press("Enter")
    field(page, "db.service.scv").press("2")
    expect(text(page)).to_have_value(re.compile("mean: 20 ms, scv: 2"))
    expect(field(page, "db.service.scv")).to_be_focused()
    page.keyboard.press("Control+z")
    page.keyboard.press("Control+s")
    expect(page.locator("#file")).to_have_text("shop.yaml · saved")
    assert server.path.read_text() == SHOP.replace("cost: 30", "cost: 30, servers: 2")


def test_an_emptied_target_gives_its_field_to_the_next(page):
    text(page).fill(SHOP.replace("100 ms]", "100 ms, db.jobs <= 5]"))
    expect(field(page, "Target 2")).to_be_visible()
    field(page, "Target 1").fill("")
    field(page, "Target 1").press("Enter")
    expect(field(page, "Target 1")).to_have_value("db.jobs <= 5")


def test_a_mistake_is_shown_at_its_line_and_the_figures_look_stale(page):
    text(page).fill(SHOP.replace("20 ms", "20 mss"))
    expect(page.locator("#problem")).to_contain_text("Line 4: stations.db.service")
    expect(page.locator("#gutter mark")).to_have_text("4")
    expect(field(page, "db.service")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("[data-figure]:not(.stale *)")).to_have_count(0)


def test_the_file_on_disk(page, server):
    server.path.write_text(SHOP.replace("40/s", "10/s"))
    shows(page, RESPONSE, mm1(10, 100) + mm1(10, 50))
    field(page, "api.arrivals").fill("20/s")
    shows(page, RESPONSE, mm1(20, 100) + mm1(20, 50))
    server.path.write_text(theirs := SHOP.replace("40/s", "5/s"))
    press(page, "Save")
    expect(page.locator("#refusal")).to_contain_text("not overwritten")
    assert server.path.read_text() == theirs
    press(page, "Load the file")
    expect(text(page)).to_have_value(theirs)
    press(page, "Undo")
    expect(field(page, "api.arrivals")).to_have_value("20/s")


def test_from_an_overload_to_the_cheapest_sizes_and_their_headroom(page):
    press(page, "Pin this scenario")
    field(page, "api.arrivals").fill("60/s")
    expect(page.locator(".alarm")).to_contain_text("2 servers would do")
    expect(page.locator("[data-figure]")).to_have_count(0)
    press(page, "Find sizes that would do")
    press(page, "Apply")
    shows(page, RESPONSE, mm1(60, 100) + mm2(60, 50))
    expect(page.locator("#comparison tr", has_text="Cost")).to_have_text("Cost3565+30")
    press(page, "Headroom")
    press(page, "Apply")
    expect(field(page, "load")).not_to_have_value("")
    rate = 60 * float(field(page, "load").input_value())
    assert 0.0995 < mm1(rate, 100) + mm2(rate, 50) <= 0.1
    press(page, "Go back to it")
    expect(text(page)).to_have_value(SHOP)


def test_a_model_from_nothing_whose_names_stay_text(page, server):
    name = "<img src=x onerror=alert(1)>"
    press(page, "New")
    for label, new in [("New station", "till"), ("New class", "people"), ("New station", name)]:
        field(page, label).fill(new)
        field(page, label).press("Enter")
        expect(page.get_by_role("heading", name=new)).to_be_visible()
    field(page, "Add a stop to the route of people").select_option(name)
    shows(page, "classes.people.response_time", 2 * mm1(0.5, 1))
    page.get_by_role("group", name="people").get_by_role("button", name="All keys").click()
    field(page, f"people.routing.{name}.till").fill("20%")
    shows(page, "stations.till.utilization", 0.5 / 0.8)
    page.get_by_text("New target").click()
    field(page, "Limit").fill("1 min")
    press(page, "Add target")
    expect(page.locator(".targets .met")).to_contain_text("people.response_time <= 1 min")
    expect(page.locator("#times:not(.stale) svg")).to_contain_text("<img src=x")
    assert page.locator("img").count() == 0
    press(page, f"Remove station {name}")
    shows(page, "classes.people.response_time", mm1(0.5, 1))
    with page.expect_download() as download:
        press(page, "Save")
    assert download.value.path().read_text() == text(page).input_value()
    assert [(each.name, each.read_text()) for each in server.path.parent.iterdir()] == [
        ("shop.yaml", SHOP)
    ]


def test_a_simulation_is_rough_at_first_and_an_edit_ends_it(page):
    page.evaluate("""() => {
        window.seen = new Set();
        new MutationObserver(() => seen.add(document.querySelector("[data-accuracy]")?.dataset.accuracy))
            .observe(document.body, {subtree: true, attributes: true, childList: true});
    }""")
    field(page, "Open an example").select_option("microservices")
    expect(page.locator("#headline:not(.stale) [data-accuracy=simulated]")).to_be_visible()
    assert page.evaluate("seen.has('rough')")
    busy = page.locator("[data-figure='stations.pricing.utilization']").get_attribute("data-value")
    assert float(busy) == pytest.approx(400 * 0.008 / 4, rel=0.02)
    press(page, "Cheapest sizes")
    page.locator("#errand").get_by_role("button", name="Stop").click()
    expect(page.locator("#errand progress")).to_have_count(0)
    press(page, "Undo")
    shows(page, RESPONSE, mm1(40, 100) + mm1(40, 50))


def test_the_page_survives_the_death_of_its_solvers(page, server):
    for child in psutil.Process(server.pid).children():
        child.kill()
    field(page, "api.arrivals").fill("25/s")
    shows(page, RESPONSE, mm1(25, 100) + mm1(25, 50))


def test_the_worked_solution_and_the_report(page):
    press(page, "Worked solution")
    expect(page.locator("#errand")).to_contain_text("traffic equations", ignore_case=True)
    with page.expect_download() as download:
        press(page, "Download the report")
    report = download.value.path().read_text()
    assert "a job takes 117 ms" in report
    assert "data-chart" not in report


def test_files_of_other_kinds(page):
    open_file(page, "photo.png", b"\x89PNG\0\1\2")
    expect(page.locator("#errand .failure")).to_contain_text("As a model: photo.png")
    log = "".join(f"{job},desk,{4 * job},{4 * job + 1}\n" for job in range(50))
    open_file(page, "log.csv", f"job,station,start,end\n{log}".encode())
    expect(text(page)).to_have_value(re.compile("Fitted to 50 visits"))
    expect(field(page, "desk.servers")).to_be_visible()
    page.evaluate(
        """(content) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([content], "t.csv"));
            document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
        }""",
        (ROOT / "src/sojourn/examples/demand-table.csv").read_text(),
    )
    expect(page.locator("#file")).to_have_text("t.yaml · not saved")


def test_a_forecast_and_its_shifts(page):
    text(page).fill(
        "stations: {desk: {servers: 9, service: 6 min, cost: 1}}\n"
        "classes: {calls: {arrivals: 10/h}}\ntargets: [desk.utilization <= 80%]\n"
    )
    shows(page, "stations.desk.utilization", 1 / 9)
    press(page, "Forecast")
    field(page, "Paste a forecast").fill("time\tcalls.arrivals (per h)\n08:00\t10\n09:00\t30\n")
    press(page, "See the day")
    expect(page.locator("#errand")).to_contain_text("The busiest period starts at 09:00")
    page.get_by_label("Shifts").fill("1h")
    press(page, "Plan the day")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download pasted-plan.xlsx").click()
    with download.value.path().open("rb") as file:
        head, *rows = openpyxl.load_workbook(file).worksheets[0].values
    assert [row[head.index("desk.servers")] for row in rows] == [2, 4]  # 1 and 3 erlangs, over 80%


def test_nothing_overflows_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.set_viewport_size({"width": 1280, "height": 720})
