import re
import shutil

import numpy as np
import pytest
from support import case, case_file

from sojourn import ModelError, Network, load, report, solve

HOSTILE = ["<script>alert(1)</script>", "[red]", "=1+1", '"\\N&amp;\x1b$title']


def hostile():
    stations = {name: {"service": 0.1 * (k + 1)} for k, name in enumerate(HOSTILE)}
    return Network(
        stations, {"</svg><img src=x>": {"arrivals": 1, "route": HOSTILE}}, name="</title><b>"
    )


def sixty():
    rng = np.random.default_rng(1)
    routing = sum(0.4 * np.eye(60, k=k) for k in (1, 4))
    return Network.from_matrix(routing, rng.uniform(20, 60, 60), arrivals=15)


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.mark.parametrize(
    "network", [case("web-shop"), hostile(), sixty()], ids=["shop", "hostile", "sixty"]
)
def test_in_a_browser(browser, tmp_path, network):
    report(network, tmp_path / "report.html")
    page, events = browser.new_page(viewport={"width": 375, "height": 700}), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: events.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert (page.locator("script").count(), page.locator("img, b").count()) == (1, 0)
    assert page.locator(".network .station, .network .bottleneck").count() == len(
        solve(network).stations
    )
    assert solve(network).system.bottleneck[:2] in page.locator(".finding").inner_text()
    bar = page.locator("figure path[aria-roledescription=bar]").first
    bar.scroll_into_view_if_needed()
    page.wait_for_timeout(100)  # scrolling hides the tip
    bar.hover()
    assert re.search(r"\d m?s in service", page.locator("#hover").inner_text())
    assert page.pdf().startswith(b"%PDF")
    assert events == [(tmp_path / "report.html").as_uri()]


def test_what_it_says():
    network = Network(
        {"a": {"service": 0.5}, "b": {"service": 0.1}}, {"c": {"arrivals": 1, "route": ["a", "b"]}}
    )
    page = report(network)
    for words in (
        "The bottleneck is a, which is 50.0% busy.",
        "taking 1.11 s on average, 90% of it at a.",
        "grow 2.00 times before it saturates a.",
        "the best is a: one more server. It cuts response time by 42.0%.",  # M/M/2 takes 8/15 s
        "a to b: 1.000/s",
        "1 jobs: 25.0% of the time",
        ">today<",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("network", "method"),
    [
        (
            Network({"q": {"service": 1, "patience": 2, "capacity": 9}}, {"c": {"arrivals": 2}}),
            "auto",
        ),
        (
            Network({"q": {"service": {"mean": 1, "scv": 0}}}, {"c": {"arrivals": 0.5}}),
            "simulation",
        ),
        (Network({"q": {"service": 1, "discipline": "delay"}}, {"c": {"population": 0}}), "auto"),
        (Network({"q": {"service": 1, "discipline": "delay"}}, {"c": {"arrivals": 3}}), "auto"),
        (case("pools-8-16"), "approximate"),
        (case("terminals"), "mva"),
    ],
)
def test_every_kind_of_answer(network, method):
    page = report(network, method=method, precision=0.05)
    assert "Method and assumptions" in page
    assert not re.search(r"\b(nan|NaN|None|inf)\b", page)


def test_files(cli, write, tmp_path):
    model = write(case_file("tandem").read_text(), "model.html")
    with pytest.raises(ModelError, match="never overwritten"):
        report(load(model), model)
    assert "there is no folder" in cli("report", model, "-o", tmp_path / "no/r.html").err
    kept = write("old", "r.html")
    assert cli("report", model, "-o", kept, "--set", "parts.arrivals=99").status == 3
    assert kept.read_text() == "old"
    assert not cli("report", model, "-o", kept).status
    assert kept.read_text("utf-8").startswith("<!DOCTYPE html>")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["model.html", "r.html"]
