"""What is opened, and what Save may write."""

from contextvars import copy_context

import pytest

import sojourn
from sojourn._formats.examples import example_file
from sojourn._serve import errands
from sojourn._serve.document import LONGEST_TEXT, Draft, first_draft

TEXT = "# Café\nstations: {db: {service: 20 ms}}\nclasses: {api: {arrivals: 40/s}}\n"
TABLE = example_file("demand-table").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_encoding_and_line_endings_stay(write, encoding, ending):
    path = write(TEXT.replace("\n", ending).encode(encoding))
    draft = first_draft(path)
    draft.file.write(draft.text.replace("40", "30"))
    assert path.read_bytes() == TEXT.replace("40", "30").replace("\n", ending).encode(encoding)


def test_a_change_on_disk_is_not_overwritten(write):
    draft = first_draft(path := write(TEXT))
    write(theirs := TEXT.replace("40", "41"))
    with pytest.raises(sojourn.ModelError, match=r"model\.yaml has changed on disk"):
        draft.file.write(TEXT.replace("40", "30"))
    assert path.read_text() == theirs


def test_an_imported_file_is_saved_under_a_name_that_is_free(write, tmp_path):
    table, other = write(TABLE, "plan.csv"), write("mine", "plan.yaml")
    draft = first_draft(table)
    for _ in range(2):
        draft.file.write(draft.text)
    assert sorted(each.name for each in tmp_path.iterdir()) == [
        "plan-2.yaml",
        "plan.csv",
        "plan.yaml",
    ]
    assert (table.read_bytes(), other.read_text()) == (TABLE, "mine")
    assert sojourn.solve(sojourn.load(tmp_path / "plan-2.yaml")) == sojourn.solve(
        sojourn.load(table)
    )


def test_a_model_with_a_mistake_opens_at_it(write):
    problem = first_draft(write(TEXT.replace("20 ms", "20 mss"))).reading
    assert (problem.line, problem.place) == (2, ("stations", "db", "service"))


def test_a_text_past_the_limit():
    with pytest.raises(sojourn.ModelError, match="limit of 1 MB"):
        Draft("#" * (LONGEST_TEXT + 1))


def test_the_field_for_shifts_cannot_name_a_file(write):
    shifts = write("name,start,end\nearly,08:00,10:00\n", "shifts.csv")
    forecast = errands.Upload("day.csv", b"time,api.arrivals\n08:00,10\n09:00,30\n")
    work = errands.plan(sojourn.load(write(TEXT)), forecast, str(shifts))
    with pytest.raises(sojourn.ModelError, match="a length with its unit"):
        copy_context().run(next, work)  # a job sets how charts are drawn
