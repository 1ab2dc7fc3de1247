"""The page's small messages: progress, faults, and the frame around an errand's outcome."""

from sojourn._page.html import escape
from sojourn._report import markup
from sojourn._report.findings import without_flags
from sojourn._serve.document import Draft, Problem
from sojourn._serve.errands import Outcome
from sojourn._serve.jobs import Progress
from sojourn._serve.tags import button, order, sentences, tag


def of_draft(draft: Draft, problem: Problem | None) -> str:
    found = []
    if draft.file and draft.file.is_outdated:
        words = (
            f"{draft.file.path.name} has changed on disk, and Save will not overwrite that. "
            "If you load it, Undo brings back your own version."
        )
        found.append(markup.text(words) + button("Load the file", order("reload")))
    if problem:
        where = f"Line {problem.line}: " if problem.line else ""
        found.append(markup.text(where + problem.message))
    return "".join(tag("div", each, class_="notice") for each in found)


def progress(state: Progress, stop: str) -> str:
    value = None if state.share is None else f"{state.share:.2f}"
    bar = tag("progress", value=value, aria_label=state.label)
    return tag(
        "div", tag("span", escape(state.label)), bar, button("Stop", order(stop)), class_="row"
    )


def halted(reason: str) -> str:
    return tag("div", sentences(reason), button("Solve again", order("solve")), class_="row")


def failure(reason: str) -> str:
    return tag("div", sentences(without_flags(reason)), class_="failure")


def panel(title: str, content: str) -> str:
    header = tag("header", tag("h2", escape(title)), button("Close", order("dismiss")))
    return tag("div", header, tag("div", content, class_="content", tabindex=0), class_="panel")


def of_outcome(outcome: Outcome) -> str:
    html = outcome.html
    if outcome.changes:
        html += button("Apply", order("apply"), class_="primary")
    if file := outcome.download:
        words = escape(f"Download {file.name}")
        html = tag("a", words, href="download", download=file.name, class_="primary") + html
    return html
