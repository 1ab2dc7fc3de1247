"""How soon the live page follows an edit, by the browser's own clock."""

import statistics
import tempfile
from pathlib import Path

import sojourn
from benchmarks.harness import duration, report
from benchmarks.serving import chromium, served

EDITS = 11
FIGURES = "#headline:not(.stale) [data-figure]"
CHARTS = "#curves:not(.stale) svg"
FINAL = "#headline:not(.stale) [data-accuracy=simulated]"

# The seconds from an edit to the frame in which each selector first matches. Charts must all be drawn.
TIMED_EDIT = """async ([load, selectors]) => {
    const slider = document.getElementById("slider"), began = performance.now(), times = [];
    slider.value = load;
    slider.dispatchEvent(new Event("input", {bubbles: true}));
    for (const selector of selectors) {
        const isDue = () => selector.endsWith("svg") && document.querySelector(".due");
        do await new Promise(requestAnimationFrame); while (!document.querySelector(selector) || isDue());
        times.push((performance.now() - began) / 1000);
    }
    return times;
}"""


def ten_stations():
    stations = {f"s{k}": {"servers": 1 + k % 3, "service": f"{8 + k} ms"} for k in range(10)}
    classes = {"api": {"arrivals": "40/s", "route": list(stations)}}
    return sojourn.Network(stations, classes, targets=["api.response_time <= 300 ms"])


def timed_edits(browser, network, selectors):
    """For each selector, its times. The first two edits wait for the page to start, and do not count."""
    with tempfile.TemporaryDirectory() as folder:
        sojourn.convert(network, path := Path(folder, "model.yaml"))
        with served(path) as server:
            page = browser.new_page(viewport={"width": 1280, "height": 860})
            page.goto(server.address)
            page.wait_for_selector(CHARTS, timeout=300_000)
            page.wait_for_timeout(5000)
            loads = [0.95 - 0.05 * (i % 4) for i in range(2 + EDITS)]
            times = [page.evaluate(TIMED_EDIT, [load, selectors]) for load in loads]
            page.close()
    return list(zip(*times[2:], strict=True))


def judge(work, times, limit=None):
    median = statistics.median(times)
    finding = f"{duration(median)} at the median, and {duration(max(times))} at worst"
    report(work, finding, limit and duration(limit), not limit or median < limit)


def run():
    with chromium() as browser:
        figures, charts = timed_edits(browser, ten_stations(), [FIGURES, CHARTS])
        judge("The page, ten exact stations: figures after an edit", figures, 0.1)
        judge("The page, ten exact stations: charts after an edit", charts, 0.5)
        rough, final = timed_edits(browser, sojourn.example("microservices"), [FIGURES, FINAL])
        judge("The page, simulated microservices: a rough answer", rough, 0.5)
        judge("The page, simulated microservices: the full answer", final)
