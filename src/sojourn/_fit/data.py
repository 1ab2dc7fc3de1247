"""A table of measurements, in one file or several: its header found and its columns read as text."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

import polars as pl

from sojourn._arrays import Flags
from sojourn._errors import ModelError
from sojourn._fit.files import File
from sojourn._formats.source import Source, read_source
from sojourn._formats.tables.grid import Sheet, sheets
from sojourn._model.values.names import Names
from sojourn._tables.columns import in_doubt, numbers
from sojourn._tables.headings import Rank, matched
from sojourn._tables.lines import HIGHEST_HEADER, copy_if_plain, delimiter_of, split
from sojourn._tables.numbers import OTHER_MARK, Numbers
from sojourn._words import counted, folded, listed, shown, suggestion

MOST_COLUMNS = 2000

FEW_SHARE = 0.05
"""So much of the data may be left out as damaged."""
_FEW_ROWS, _FEW_ROWS_SHARE = 3, 0.25  # in a short table
_LINES_NAMED = 6
_SAMPLED_ROWS = 2000
_VALUE = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?|\d{1,4}[-/.:]\d\d?([-/.:]\d.*)?", re.IGNORECASE)

Knows = Callable[[str], bool]
"""Whether a cell is a header that some reader knows."""
Problem = str | Callable[[int], str]
"""What is wrong, or how to say so of a row."""


class Data:
    """Rows are counted from 0, under the header. Blank ones count.

    A row that `where` does not pick, or that has been left out, reads as blank from then on.
    """

    def __init__(
        self, files: Sequence[File], knows: Knows, where: Mapping[str, Sequence[str]]
    ) -> None:
        self._parts = [_Part(file, knows) for file in files]
        first = self._parts[0]
        self.name = first.name + (f" and {len(files) - 1:,} more" if files[1:] else "")
        self.headers = first.headers
        self.delimiter = None if files[0].syntax == "workbook" else first.delimiter
        for part in self._parts:
            part.align(first)
        self._remarks: list[str] = []
        self._where = where
        self._left_out: list[tuple[pl.Series, str]] = []

    def columns(self, positions: Sequence[int]) -> list[pl.Series]:
        """As trimmed text, with null for what is blank."""
        found, wanted = self._read(positions) if positions else [], self.usable
        return found if wanted.all() else [text.set(~wanted, None) for text in found]

    def column(self, position: int) -> pl.Series:
        return self.columns([position])[0]

    def positions(self, headers: Iterable[str]) -> list[int]:
        try:
            return [Names("column", self.headers).find(header) for header in headers]
        except ModelError as error:
            raise ModelError(f"{self.name}: {error}") from None

    def named(self, given: Mapping[str, list[str]], roles: Iterable[str]) -> dict[str, int]:
        """The column of each of these roles that the user named. The last header given counts."""
        return {role: self.positions(given[role])[-1] for role in roles if any(given.get(role, ()))}

    def roles(
        self,
        given: Mapping[str, list[str]],
        roles: Collection[str],
        rank: Callable[[str, str], Rank],
    ) -> dict[str, int]:
        """The column of each role, as named or else by its header. An empty one switches a role off."""
        unnamed = (role for role in roles if role not in given)
        return matched(self.headers, unnamed, rank, self.named(given, roles))

    def check_single(self, column: int) -> None:
        header = self.headers[column]
        if [folded(each) for each in self.headers].count(folded(header)) > 1:
            raise ModelError(f"{self.name}: two columns are headed {shown(header)}; rename one")

    def numbers(self, text: pl.Series, *, whole: bool = False) -> pl.Series:
        """Null for what is no number. The column tells its decimal mark, or else the others do.

        Failing that, 1.250 has a mark for thousands if the numbers should be `whole`.
        """
        spread = text.drop_nulls().gather_every(max(1, text.count() // _SAMPLED_ROWS))
        convention = Numbers(spread, self.delimiter)
        if not convention.mark and len(doubtful := spread.filter(in_doubt(spread))):
            cell = doubtful[0]
            written = "," if "," in cell else "."
            # Programs write points, and in their tables a cell such as "1,2" may be a list.
            if written == "," or self.delimiter != ",":
                convention = Numbers(self._numeric_cells, self.delimiter)
            is_unknown = not convention.decimal_mark(written)
            if is_unknown and whole and not doubtful.str.ends_with("000").all():
                convention.mark = OTHER_MARK[written]
            elif is_unknown:
                self.remark(
                    "A point is read as the decimal mark, and a comma as one for thousands; if "
                    f"numbers such as {shown(cell)} are meant otherwise, write them that way."
                )
        return numbers(text, convention)

    @cached_property
    def _numeric_cells(self) -> list[str]:
        """Those near the top of the columns that hold only numbers."""
        tops = (cells.head(200) for cells in self.sample(range(len(self.headers))))
        return [cell for top in tops if top.str.contains(r"^[-\d.,% ]+$").all() for cell in top]

    def sample(self, positions: Sequence[int]) -> list[pl.Series]:
        """The filled cells near the top of each column, whether or not their rows are usable."""
        return [self._top[str(i)].drop_nulls() for i in positions]

    @cached_property
    def _top(self) -> pl.DataFrame:
        return self._parts[0].read(range(len(self.headers)), _SAMPLED_ROWS)

    @cached_property
    def usable(self) -> pl.Series:
        """The rows that are picked, not blank and not left out."""
        shape = pl.concat(part.shape() for part in self._parts)
        self.usable = shape["filled"]
        for header, values in self._where.items():
            self.usable &= self._picked(header, values)
        if self._where and not self.usable.any():
            raise ModelError(f"{self.name}: no row meets every --where at once")
        self._rows = int(self.usable.sum())
        self.leave_out(
            shape["long"], f"this row has more than the header's {len(self.headers)} fields"
        )
        return self.usable

    def check(self, bad: pl.Series, problem: Problem) -> None:
        """Raise for the rows marked bad, if any."""
        if len(rows := (bad.fill_null(False) & self.usable).arg_true()):
            raise self._error(rows, problem if isinstance(problem, str) else problem(rows[0]))

    def is_few(self, rows: int) -> bool:
        """Whether so many may be left out as damaged."""
        return rows <= max(FEW_SHARE * self._rows, min(_FEW_ROWS, _FEW_ROWS_SHARE * self._rows))

    def leave_out(self, bad: pl.Series | Flags, problem: Problem) -> None:
        """Do without the rows marked bad, or raise if that makes more than a few in all.

        Columns read before still have them; filter those by `usable`.
        """
        bad = pl.Series(bad).fill_null(False) & self.usable
        if not len(rows := bad.arg_true()):
            return
        self._left_out.append((rows, problem if isinstance(problem, str) else problem(rows[0])))
        self.usable &= ~bad
        if not self.is_few(count := sum(len(rows) for rows, _ in self._left_out)):
            rows, cause = max(self._left_out, key=lambda each: len(each[0]))
            share = f"{count:,} of {counted(self._rows, 'row')} cannot be used"
            raise self._error(rows, f"{cause}. {share}, which is too many to leave out")

    def found_instead(self, column: int, wanted: str) -> Problem:
        """The problem with a cell that is not what its column holds."""
        wanted += "," if "," in wanted else ""
        return lambda row: (
            f"found {shown(self.column(column)[row])} under {shown(self.headers[column])}, "
            f"but {wanted} belongs here"
        )

    def remark(self, text: str) -> None:
        """Add to the notes, once however often a column is read."""
        if text not in self._remarks:
            self._remarks.append(text)

    def notes(self) -> list[str]:
        """On how cells were read, and on the rows left out."""
        notes = list(self._remarks)
        for rows, cause in self._left_out:
            places = self._places(rows)
            lines = [f"{line} of {name}" if self._parts[1:] else str(line) for name, line in places]
            if len(rows) > len(places):
                lines.append(f"{len(rows) - len(places):,} more")
            at = "lines" if len(rows) > 1 else "line"
            notes.append(f"Left out {counted(len(rows), 'row')}, at {at} {listed(lines)}: {cause}.")
        return notes

    def heights(self) -> list[int]:
        """The rows of each file, once any have been read."""
        return [part.height for part in self._parts]

    def _read(self, positions: Sequence[int]) -> list[pl.Series]:
        frame = pl.concat(part.read(positions) for part in self._parts)
        return [frame[str(i)] for i in positions]

    def _picked(self, header: str, values: Sequence[str]) -> pl.Series:
        try:
            (text,) = self._read([Names("column", self.headers).find(header)])
        except ModelError as error:
            raise ModelError(f"{self.name}: in --where, {error}") from None
        present = text.fill_null("").unique(maintain_order=True).to_list()
        picked = []
        for value in values:
            if not (same := [cell for cell in present if _alike(cell) == _alike(value)]):
                raise ModelError(
                    f"{self.name}: no row has {shown(value)} under {shown(header)}; "
                    f"{suggestion(value, [cell for cell in present if cell])}"
                )
            picked += same
        return text.fill_null("").is_in(picked)

    def _error(self, rows: pl.Series, problem: str) -> ModelError:
        (name, first), *others = self._places(rows)
        lines = ", ".join(str(line) for each, line in others if each == name)
        where = f", from line {lines}" if lines else ""
        more = f" (and {len(rows) - 1:,} more{where})" if others else ""
        return ModelError(f"{name}, line {first}{more}: {problem}")

    def _places(self, rows: pl.Series) -> list[tuple[str, int]]:
        """The file and line of the first few."""
        places, before = [], 0
        for part in self._parts:
            own = {row - before for row in rows[:_LINES_NAMED] if 0 <= row - before < part.height}
            places += [(part.name, line) for line in part.lines(own)]
            before += part.height
        return places


def _alike(text: str) -> str | float:
    """The form in which `--where` compares values: 50 is 50.0, and case does not count."""
    return float(text) if re.fullmatch(r"-?\d{1,15}(\.\d+)?", text.strip()) else folded(text)


class _Part:
    """One file of a table."""

    def __init__(self, file: File, knows: Knows) -> None:
        self.name, self.height, self._lines = file.name, 0, file.lines
        self._file = _from_workbook(file, knows) if file.syntax == "workbook" else file.utf8
        with self._file.open(encoding="utf-8-sig") as text:
            self.delimiter = delimiter_of(text.read(100_000))
        top = list(islice(self._records(), HIGHEST_HEADER))
        if not any(any(cells) for _, cells in top):
            raise ModelError(f"{self.name}: the file is empty")
        self._skipped = max(range(len(top)), key=lambda i: _likeness(top[i][1], knows))
        self._header_line, cells = top[self._skipped]
        self.headers = [cell.strip("\0").strip() for cell in cells]
        if len(self.headers) > MOST_COLUMNS:
            raise ModelError(f"{self.name}: this is past the limit of {MOST_COLUMNS:,} columns")
        self._order = list(range(len(self.headers)))

        # A header of our own, with one column more to catch the rows that are too long.
        self._body = file.scratch.with_suffix(".body")
        header = self.delimiter.join(map(str, range(len(self.headers) + 1))) + "\n"
        with self._file.open("rb") as original, self._body.open("wb") as body:
            body.write(header.encode())
            for _ in range(self._header_line):
                original.readline()
            is_copied = copy_if_plain(original, body, self.delimiter)
        if not is_copied:
            rows = (cells for _, cells in self._records(strict=True))
            with self._body.open("w", encoding="utf-8", newline="") as copy:
                copy.write(header)
                writer = csv.writer(copy, delimiter=self.delimiter, lineterminator="\n")
                writer.writerows(islice(rows, self._skipped + 1, None))

    def align(self, first: "_Part") -> None:
        """Take the columns in the order of the first file's."""
        own, wanted = ([folded(header) for header in part.headers] for part in (self, first))
        if own == wanted:
            return
        if absent := [h for h in first.headers if folded(h) not in own]:
            raise ModelError(
                f"{self.name}: this has no column {listed(map(shown, absent), 'or')}, as "
                f"{first.name} has; files that are fitted together need the same columns"
            )
        self._order = [own.index(header) for header in wanted]

    def read(self, positions: Sequence[int], rows: int | None = None) -> pl.DataFrame:
        cells = (_trimmed(self._order[i]).replace("", None).alias(str(i)) for i in set(positions))
        return self._select(list(cells), rows)

    def shape(self) -> pl.DataFrame:
        """Which rows are not blank, and which are too long."""
        *cells, extra = (_trimmed(i).fill_null("") != "" for i in range(len(self.headers) + 1))
        frame = self._select([pl.any_horizontal(cells).alias("filled"), extra.alias("long")])
        self.height = len(frame)
        return frame

    def lines(self, rows: set[int]) -> list[int]:
        if not rows or self._lines:
            return [self._lines[row] for row in sorted(rows)]
        under = islice(self._records(), self._skipped + 1, self._skipped + 2 + max(rows))
        return [line for row, (line, _) in enumerate(under) if row in rows] or [self._header_line]

    def _select(self, columns: list[pl.Expr], rows: int | None = None) -> pl.DataFrame:
        scan = pl.scan_csv(
            self._body,
            separator=self.delimiter,
            infer_schema=False,
            truncate_ragged_lines=True,
            glob=False,
            n_rows=rows,
        )
        try:
            return scan.select(columns).collect(engine="streaming")
        except pl.exceptions.PolarsError:
            for _ in self._records(strict=True):  # names the line, if it finds the fault too
                pass
            raise ModelError(
                f"{self.name}: this cannot be read as a table; look for a stray quote"
            ) from None

    def _records(self, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        with self._file.open(encoding="utf-8-sig", newline="") as text:
            reader = split(text, self.delimiter, strict=strict)
            try:
                yield from ((reader.line_num, cells) for cells in reader)
            except csv.Error as error:
                raise ModelError(
                    f"{self.name}, line {reader.line_num}: {error}; look for a stray quote"
                ) from None


def _trimmed(position: int) -> pl.Expr:
    """Polars leaves the quotes on a cell if spaces come before them."""
    cell = pl.col(str(position)).str.strip_chars(" \t\u00a0\0")
    return pl.when(cell.str.starts_with('"')).then(cell.str.strip_chars(' \t"')).otherwise(cell)


def _likeness(row: list[str], knows: Knows) -> tuple[bool, int, bool]:
    """How much a row looks like the header, which has several cells and few numbers or dates."""
    cells = [cell.strip() for cell in row[:MOST_COLUMNS] if cell.strip()]
    values = sum(bool(_VALUE.fullmatch(cell[:100])) for cell in cells)
    known = sum(knows(cell) for cell in set(cells) if not cell[0].isdigit())
    return len(cells) > 1, max(0, known - 2 * values), not values


def _from_workbook(file: File, knows: Knows) -> Path:
    """The likeliest sheet, with each row on the line of its number."""

    def likeness(sheet: Sheet) -> tuple[int, ...]:
        return max((_likeness(row, knows) for _, row in sheet.rows[:HIGHEST_HEADER]), default=())

    rows = dict(max(sheets(Source(file.name, read_source(file.path).content)), key=likeness).rows)
    target = file.scratch.with_suffix(".sheet")
    with target.open("w", encoding="utf-8", newline="") as copy:
        writer = csv.writer(copy, delimiter="\t", lineterminator="\n")
        for number in range(1, max(rows, default=0) + 1):
            writer.writerow(" ".join(cell.split()) for cell in rows.get(number, []))
    return target
