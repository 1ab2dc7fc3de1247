"""One model being worked on: what each control does, and what the page then shows."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from sojourn._errors import ModelError
from sojourn._formats.examples import example_file
from sojourn._formats.source import read_source
from sojourn._model.edit.parameters import Keys, changed
from sojourn._model.network import Network
from sojourn._report import markup
from sojourn._serve import answers, edits, errands, notices, preparing
from sojourn._serve.answers import PARTS, Parts
from sojourn._serve.board import Board
from sojourn._serve.comparison import comparison
from sojourn._serve.document import Document, Draft, Problem, draft_of
from sojourn._serve.errands import Outcome, Upload
from sojourn._serve.forms import Form, Opened
from sojourn._serve.headline import Scenario
from sojourn._serve.jobs import Ended, Note, Progress
from sojourn._serve.patching import Structure, patched
from sojourn._serve.worker import Job, Worker

Section = Literal["stations", "classes"]

ACTIONS: dict[str, Callable[..., None]] = {}
"""The methods that the page may call. Their annotations check what it sends."""

_LOOK_EVERY = 0.3  # seconds, at the file on disk


def action(method: Callable[..., None]) -> Callable[..., None]:
    ACTIONS[method.__name__] = method
    return method


class Studio:
    def __init__(self, draft: Draft, scratch: str) -> None:
        self.document, self.board = Document(draft), Board()
        self.chart_library, self.is_drawable = "", asyncio.Event()
        self.outcome = Outcome()
        self._solver, self._errands, self._compiler = (Worker(scratch) for _ in range(3))
        self._opened = Opened()
        self._solved = self._outcome_revision = self._errand_revision = 0
        self._scenario: Scenario | None = None
        self._pinned: tuple[Draft, Scenario] | None = None
        self._forecast: Upload | None = None

    async def run(self) -> None:
        """Until it is cancelled."""
        compiling = asyncio.create_task(self._prepare())
        try:
            self.refresh()
            while True:
                await asyncio.sleep(_LOOK_EVERY)
                self._follow_file()
        finally:
            compiling.cancel()
            self.is_drawable.set()  # so that no request is left waiting
            self.board.close()
            for worker in (self._solver, self._errands, self._compiler):
                await worker.close()

    def refresh(self) -> None:
        """Show the document, and solve it if it has changed."""
        document, draft = self.document, self.document.draft
        if self._solved != document.revision:
            self._solved, self._scenario = document.revision, None
            self.solve()
            if self._errand_revision and not self._errands.is_idle.is_set():
                self.dismiss()
        problem = draft.reading if isinstance(draft.reading, Problem) else None
        problem = None if draft.is_empty else problem
        self.board.post("form", html=draft.data and Form(draft.data, self._opened, problem).html())
        self.board.post("notices", html=notices.of_draft(draft, problem))
        self.board.post(
            "document",
            revision=document.revision,
            text=draft.text,
            name=draft.file.path.name if draft.file else draft.name,
            title=str((draft.data or {}).get("name") or ""),
            load=edits.as_typed((draft.data or {}).get("load")),
            is_saved=bool(draft.file and draft.file.text == draft.text),
            has_file=bool(draft.file),
            is_valid=isinstance(draft.reading, Network),
            is_empty=draft.is_empty,
            can_undo=bool(document.earlier),
            can_redo=bool(document.later),
            line=problem and problem.line,
            problem=problem and problem.message,
            forecast=self._forecast and self._forecast.name,
        )

    # Editing

    @action
    def write(self, text: str) -> None:
        self.document.change(replace(self.document.draft, text=text), "text")

    @action
    def set(self, keys: Keys, text: str, is_list: bool = False) -> None:
        self._edit(edits.with_typed(self._data, keys, text, is_list=is_list), keys)

    @action
    def add_stop(self, keys: Keys, text: str) -> None:
        self._edit(edits.with_stop(self._data, keys, text))

    @action
    def add(self, section: Section, name: str) -> None:
        self._edit(edits.with_member(self._data, section, name))

    @action
    def remove(self, section: Section, name: str) -> None:
        self._edit(edits.without_member(self._data, section, name))

    @action
    def target(self, position: int, text: str) -> None:
        self._edit(edits.with_target(self._data, position, text), position if text else None)

    @action
    def add_target(self, subject: str, figure: str, sign: str, limit: str) -> None:
        self._edit(edits.with_target(self._data, None, f"{subject}.{figure} {sign} {limit}"))

    @action
    def show(self, keys: Keys) -> None:
        self._opened = Opened(keys, self._data)

    @action
    def undo(self) -> None:
        self.document.undo()

    @action
    def redo(self) -> None:
        self.document.redo()

    @property
    def _data(self) -> Structure:
        if (data := self.document.draft.data) is None:
            raise ModelError("the text cannot be read; mend it, or undo")
        return data

    def _edit(self, wanted: Structure, subject: object = None) -> None:
        draft = self.document.draft
        self.document.change(replace(draft, text=patched(draft.text, wanted)), subject)

    # Files

    @action
    def example(self, text: str) -> None:
        """With no name, an empty model."""
        self._start(draft_of(read_source(example_file(text))) if text else Draft())
        self.dismiss()

    @action
    def save(self) -> None:
        if (draft := self.document.draft).file:
            draft.file.write(draft.text)

    @action
    def reload(self) -> None:
        if (draft := self.document.draft).file:
            self.document.change(replace(draft, text=draft.file.read()))

    def upload(self, upload: Upload, *, is_forecast: bool) -> None:
        if is_forecast:
            self._forecast = upload
            self.day()
            return
        reading = self.document.draft.reading
        network = reading if isinstance(reading, Network) else None
        self._send(upload.name, errands.opened, upload, network, revision=0)

    def _start(self, draft: Draft) -> None:
        self.document.change(draft)
        self._opened, self._forecast = Opened(), None

    def _follow_file(self) -> None:
        """A change on disk is taken, unless there are unsaved edits. The person then chooses."""
        draft = self.document.draft
        if draft.file and draft.file.look():
            try:
                if draft.file.is_outdated and draft.text == draft.file.text:
                    self.reload()
            except ModelError:  # the notice stays, and its button gives the reason
                draft.file.is_outdated = True
            self.refresh()

    # The answer

    @action
    def solve(self) -> None:
        draft, revision = self.document.draft, self.document.revision
        self.board.post("solving", html="")
        if isinstance(draft.reading, Network):
            self._solver.run(answers.answer, (draft.reading,), partial(self._hear_answer, revision))
            return
        self._solver.cancel()
        for name in PARTS if draft.is_empty else ():
            self.board.post(name, html="", revision=revision)

    @action
    def stop_solving(self) -> None:
        self._solver.cancel()
        self.board.post("solving", html=notices.halted("Stopped."))

    def _hear_answer(self, revision: int, message: object) -> None:
        if isinstance(message, Parts):
            for name, html in message.html.items():
                self.board.post(name, html=html, revision=revision)
            if message.scenario:
                self._scenario = message.scenario
                if self._pinned and self._pinned[0] == self.document.draft:
                    self._pinned = self.document.draft, message.scenario  # it has tightened
                self._compare()
        elif isinstance(message, Progress):
            self.board.post("solving", html=notices.progress(message, "stop_solving"))
        elif isinstance(message, Ended):
            self.board.post("solving", html=message.failure and notices.halted(message.failure))

    @action
    def pin(self) -> None:
        self._pinned = self.document.draft, self._scenario or Scenario("not solved", None)
        self._compare()

    @action
    def unpin(self) -> None:
        self._pinned = None
        self.board.post("comparison", html="")

    @action
    def restore(self) -> None:
        if self._pinned:
            self.document.change(self._pinned[0])

    def _compare(self) -> None:
        if self._pinned and self._scenario:
            draft, pinned = self._pinned
            html = comparison(pinned, self._scenario, draft.data or {}, self._data)
            self.board.post("comparison", html=html, revision=self.document.revision)

    async def _prepare(self) -> None:
        """Compile in a process of its own, which holds up no edit. The others then load the result."""

        def hear(message: object) -> None:
            if isinstance(message, str):
                self.chart_library = message
            if isinstance(message, str | Ended):
                self.is_drawable.set()

        self._compiler.run(preparing.compile_all, (), hear)
        await self._compiler.is_idle.wait()
        await self._compiler.close()
        for worker in (self._solver, self._errands):
            while not worker.is_idle.is_set():
                await worker.is_idle.wait()
            worker.run(
                preparing.load_compiled if worker is self._solver else None, (), lambda _: None
            )

    # Errands

    @action
    def size(self) -> None:
        self._ask("The cheapest sizes", errands.cheapest)

    @action
    def headroom(self) -> None:
        self._ask("Headroom", errands.room_to_grow)

    @action
    def explain(self) -> None:
        self._ask("The worked solution", errands.worked)

    @action
    def report(self) -> None:
        stem = Path(self.document.draft.name).stem
        self._ask("The report", errands.written_report, stem, self._forecast)

    @action
    def day(self) -> None:
        self._ask("The forecast", errands.the_day, self._given_forecast)

    @action
    def plan(self, shifts: str) -> None:
        self._ask("The plan", errands.plan, self._given_forecast, shifts)

    @action
    def apply(self) -> None:
        if self._outcome_revision != self.document.revision:
            raise ModelError("the model has changed since this was worked out; ask again")
        self._edit(changed(self._data, self.outcome.changes))
        self.dismiss()

    @action
    def stop_errand(self) -> None:
        self._errands.stop()

    @action
    def dismiss(self) -> None:
        self._errands.cancel()
        self.outcome = Outcome()
        self.board.post("errand", html="")

    @property
    def _given_forecast(self) -> Upload:
        if self._forecast is None:
            raise ModelError("drop or paste a forecast first")
        return self._forecast

    def _ask(self, title: str, job: Job, *arguments: Any) -> None:
        if not isinstance(network := self.document.draft.reading, Network):
            raise ModelError("the model is not valid yet; mend it first")
        self._send(title, job, network, *arguments, revision=self.document.revision)

    def _send(self, title: str, job: Job, *arguments: Any, revision: int) -> None:
        """An errand with a `revision` is about that state of the model, and an edit cancels it."""
        notes: list[str] = []

        def show(content: str) -> None:
            self.board.post("errand", html=notices.panel(title, content), revision=revision or None)

        def hear(message: object) -> None:
            if isinstance(message, Note):
                notes.append(markup.caption(message.text))
            elif isinstance(message, Progress) and self.outcome is pending:
                show(notices.progress(message, "stop_errand"))
            elif isinstance(message, Ended) and self.outcome is pending:
                show(notices.failure(message.failure or "stopped"))
            elif isinstance(message, Outcome):
                self.outcome, self._outcome_revision = message, revision
                show(notices.of_outcome(message) + "".join(notes))
                self._take(message, has_notes=bool(notes))

        self.outcome = pending = Outcome()
        self._errand_revision = revision
        show(notices.progress(Progress("Working", None), "stop_errand"))
        self._errands.run(job, arguments, hear)

    def _take(self, outcome: Outcome, *, has_notes: bool) -> None:
        """What an opened file has turned out to be."""
        if outcome.draft:
            self._start(outcome.draft)
            if not (outcome.html or has_notes):
                self.board.post("errand", html="")
        elif outcome.forecast and isinstance(self.document.draft.reading, Network):
            self.upload(outcome.forecast, is_forecast=True)
        self.refresh()
