"""A table of users with throughput or response time, such as JMeter's aggregate reports put together."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import PurePath

import numpy as np
import polars as pl

from sojourn._arrays import Flags, Floats
from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._fit.kind import Measurements
from sojourn._fit.loadtests import columns
from sojourn._fit.loadtests.levels import Levels, pooled
from sojourn._fit.loadtests.scenarios import Scenarios, totals
from sojourn._model.schema.spec import MOST_JOBS
from sojourn._model.values import quantities
from sojourn._tables.cells import ALL_REQUESTS
from sojourn._tables.columns import sums
from sojourn._tables.headings import heading
from sojourn._tables.numbers import Numbers
from sojourn._words import shown

_COUNT_IN_NAME = re.compile(
    rf"(?i)(?<![\d.])(\d{{1,9}})[ _-]?(?:{columns.USERS}|user|thread|u)(?![a-z])"
    rf"|(?<![a-z])(?:{columns.USERS}|u)[ _=-]?(\d{{1,9}})(?!\d)"
)
_SLACK = 1.2  # by which X R may pass N, for rounding and noise
_SURELY_MS = 20  # few services that are load tested take so many seconds


def is_report(data: Data) -> bool:
    """Whether a tool wrote it for one run, a row for each request's name, with times in ms."""
    words = columns.words(data).keys()
    return {"samples", "average"} <= words or {"requestcount", "requests/", "name"} <= words


class Summary:
    """Each array has a value for every row, which is NaN if there is none."""

    def __init__(self, measurements: Measurements, notes: list[str]) -> None:
        self._data, self._options, self._notes = measurements.table, measurements.options, notes
        self._paths = [PurePath(file.name) for file in measurements.files]
        self._at = columns.roles(self._data, self._options.columns)
        for column in self._at.values():
            self._data.check_single(column)
        self._others = [i for i in range(len(self._data.headers)) if i not in self._at.values()]
        words = columns.words(self._data)
        self._label = words.get("name") or words.get("label", 0)
        tops = (self._data.column(i).drop_nulls().head(2000) for i in self._at.values())
        self._numbers = Numbers((cell for top in tops for cell in top), self._data.delimiter)
        self._nothing = np.full(len(self._data.usable), np.nan)

    def is_one_test(self) -> bool:
        """Whether nearly all rows have users and what was measured with them, in one scenario."""
        users, measured = self._users(), self._throughput()
        if "throughput" not in self._at:
            measured = self._times("response_time", users, self._nothing)
        rows = totals(self._data, users, self._others) & (users != 0)
        valid = rows & (users >= 1) & (users < MOST_JOBS) & (measured > 0)
        if not (valid.any() and self._data.is_few(int((rows & ~valid).sum()))):
            return False
        return not self._scenarios(valid, users, measured).are_mixed

    def levels(self) -> Levels:
        data, users, throughput = self._data, self._users(), self._throughput()
        requests = self._column("requests")
        response_time = self._times("response_time", users, throughput)
        # A spreadsheet's sum under a tool's own totals. Times do not add up, so it is no load.
        is_sum = sums(pl.Series(each, nan_to_null=True) for each in (throughput, response_time))
        data.leave_out(is_sum & self._is_total(), "this row sums up the others")
        if np.isnan(users).all() and "users" not in self._at:
            users = self._users_by_law(throughput, response_time)
        failed = self._failed(throughput, requests)
        for role, values, wanted in (
            ("users", np.where(users >= 1, MOST_JOBS - users, 0), "a count of users, 1 or more"),
            ("throughput", throughput, "a rate above 0"),
            ("response_time", response_time, "a time above 0"),
        ):
            if role in self._at:
                bad = ~(values > 1e-12) & (users != 0)
                data.leave_out(bad, data.found_instead(self._at[role], wanted))
        rows = totals(data, users, self._others) & (users > 0)
        if not rows.any():
            raise ModelError(f"{data.name}: there are no rows with users")
        measured = throughput if "throughput" in self._at else response_time
        self._scenarios(rows, users, measured).check_one(self._notes)
        if not (requests[rows] > 0).all():
            requests = self._nothing
        every = Levels(users, throughput, response_time, failed, requests)[rows]
        return pooled(every, np.ones(len(every)))

    def think_time(self) -> float | None:
        """The one that a column gives, once the levels are read."""
        times = self._times("think_time", self._nothing, self._nothing)
        times = times[self._data.usable.to_numpy()]
        if not len(times := np.unique(times[np.isfinite(times)])):
            return None
        if times[-1] > _SLACK * times[0]:
            header = self._header("think_time")
            raise ModelError(
                f"{self._data.name}: the rows mix scenarios, since {shown(header)} varies; "
                "pick one value with --where"
            )
        return float(times.mean())

    def _scenarios(self, rows: Flags, users: Floats, measured: Floats) -> Scenarios:
        given = self._options.columns.get("scenario")
        return Scenarios(self._data, rows, users, measured, self._others, given)

    def _column(
        self, role: str, read: Callable[[str | float], float] = quantities.number
    ) -> Floats:
        """Numbers as people type them, perhaps each with a unit. NaN for what `read` refuses."""
        if role not in self._at:
            return self._nothing
        cells = self._data.column(self._at[role]).to_list()
        values = dict.fromkeys(cells, np.nan)
        for cell in filter(None, values):
            try:
                plain = self._numbers.read(cell)
            except ValueError as error:
                header = shown(self._header(role))
                raise ModelError(f"{self._data.name}: under {header}, {error}") from None
            with suppress(ValueError):
                values[cell] = value if (value := read(plain)) < columns.LARGEST else np.nan
        return np.array([values[cell] for cell in cells], dtype=float)

    def _header(self, role: str) -> str:
        return self._data.headers[self._at[role]]

    def _users(self) -> Floats:
        """From their column, or else from the names of the files or of the rows."""
        if "users" in self._at:
            return self._column("users", _count)
        counts = [_count_in(path.name) or _count_in(path.parent.name) for path in self._paths]
        if all(counts):
            self._notes.append("The counts of users are taken from the names of the files.")
            return np.repeat(np.array(counts, dtype=float), self._data.heights())
        labels = self._data.column(self._label)
        users = np.array([_count_in(label or "") or np.nan for label in labels])
        if np.isfinite(users).any():
            self._notes.append(
                "The counts of users are taken from the labels; other rows are not used."
            )
            self._others = [i for i in self._others if i != self._label]
        return users

    def _users_by_law(self, throughput: Floats, response_time: Floats) -> Floats:
        if self._options.think_time is None:
            raise ModelError(
                f"{self._data.name}: this report of a load test does not say how many users there "
                "were. Add a column of users, or name a file for each load like 50-users.csv, or "
                "give --think-time, or fit the test's full results or history instead"
            )
        self._notes.append("The users are taken as throughput times response and think time.")
        users = np.maximum((throughput * (response_time + self._options.think_time)).round(), 1)
        if (is_total := self._is_total()).any():
            return np.where(is_total.to_numpy(), users, np.nan)
        if is_report(self._data) and self._data.usable.sum() > len(self._paths):
            self._notes.append(
                "Warning: this report has no row of totals, so each row is taken as a test of its "
                "own. If they are the requests of one test, add its row labelled TOTAL."
            )
        return users

    def _is_total(self) -> pl.Series:
        return self._data.column(self._label).str.contains(ALL_REQUESTS).fill_null(False)

    def _throughput(self) -> Floats:
        if "throughput" not in self._at:
            return self._nothing
        head = heading(self._header("throughput"))
        per = head.unit if head.is_rate else "/min" if re.search("[rtq]pm$", head.word) else "/s"
        return self._column(
            "throughput",
            lambda cell: quantities.rate(cell if isinstance(cell, str) else f"{cell}{per}", "s"),
        )

    def _times(self, role: str, users: Floats, throughput: Floats) -> Floats:
        bare = self._column(role)
        if np.isfinite(bare).any():
            bare = bare * _seconds_in(self._unit(role, bare, users / throughput))
        with_units = self._column(role, partial(quantities.time, time_unit="s"))
        return np.where(np.isfinite(bare), bare, with_units)

    def _unit(self, role: str, times: Floats, cycles: Floats) -> str:
        """The header's or the user's; else the one that leaves the steadiest think time."""
        head = heading(header := self._header(role))
        if (unit := head.unit.strip()) in quantities.MICROSECONDS:
            return unit
        if re.search(r"(?i:[\W_]|(?<=[a-z])(?-i:(?=M)))(?i:ms|msec|millis|milliseconds)\b", header):
            return "ms"
        if self._options.time_unit or is_report(self._data):
            return self._options.time_unit or "ms"
        unit = "ms" if np.nanmedian(times) >= _SURELY_MS else "s"
        if (both := np.isfinite(times * cycles)).any():
            shares = {
                each: (times * _seconds_in(each) / cycles)[both] for each in (unit, "s", "ms", "us")
            }
            possible = [each for each in shares if np.median(shares[each]) <= _SLACK] or [unit]
            unit = min(
                possible,
                key=lambda each: _unsteadiness(shares[each], cycles[both]) + 0.02 * (each != unit),
            )
        self._notes.append(
            f"{shown(header)} has no unit, and is read in {unit}; if that is wrong, give --time-unit."
        )
        return unit

    def _failed(self, throughput: Floats, requests: Floats) -> Floats:
        """From a share, a rate or a count."""
        if "errors" not in self._at:
            return np.zeros(len(throughput))
        head = heading(header := self._header("errors"))
        bare = self._column("errors")
        if head.is_rate:
            shares = bare * quantities.rate(f"1{head.unit}", "s") / throughput
        elif re.search("(?i)%|pct|percent", header):
            shares = bare / 100
        elif re.search("rate|ratio", head.word) or (bare % 1 > 0).any():
            shares = bare / (100 if (bare > 1).any() else 1)
        else:
            shares = bare / requests
        if (unknown := (bare > 0) & np.isnan(shares)).any():
            self._notes.append(
                f"Warning: requests failed in {unknown.sum():,} of the rows, but the table does not "
                "show what share. Failures may flatter the throughput there."
            )
        shares = np.where(np.isnan(bare), self._column("errors", quantities.probability), shares)
        return np.minimum(np.nan_to_num(shares), 1)


def _count(cell: str | float) -> float:
    return _count_in(cell) or np.nan if isinstance(cell, str) else cell


def _count_in(name: str) -> int | None:
    match = _COUNT_IN_NAME.search(name[-300:])
    return int(match[1] or match[2]) if match else None


def _seconds_in(unit: str) -> float:
    return quantities.time(f"1 {unit}", "s")


def _unsteadiness(response_shares: Floats, cycles: Floats) -> float:
    """How far, as a share of its cycle, each row's think time is from one that all have."""
    think_times = (1 - response_shares) * cycles
    common = np.average(think_times, weights=cycles**-2)
    return float(np.mean(np.abs(think_times - common) / cycles))
