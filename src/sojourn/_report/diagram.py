"""The network as a picture."""

import json
import math
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from sojourn._model.records import Station
from sojourn._model.steps import Parallel
from sojourn._page.numbers import Units, amount, percent
from sojourn._report.arrows import EXIT, Arrow, Arrows, Place
from sojourn._report.layout import BOX_HEIGHT, TALLEST, Curve, Geometry, Planner
from sojourn._result.result import Result
from sojourn._words import counted, printable

MOST_STATIONS = 100
MOST_ARROWS = 250
_LABELLED_ARROWS = 36
_MOST_EXITS = 6
_FEW_STATIONS = 12
_PHONE = 480
_LONGEST_NAME = 22
_LETTER, _SMALL_LETTER = 7.6, 6.1
_SHADES = np.array([[234, 243, 248], [190, 220, 235], [252, 226, 160], [240, 135, 105]])
_SHADE_AT = [0, 0.5, 0.75, 1]


class Box(NamedTuple):
    name: str
    detail: str
    hover: str
    fill: str
    kind: str
    is_group: bool = False
    place: tuple[str, ...] = ()
    """The keys of its station or class in the model."""

    @property
    def width(self) -> float:
        letters = sum(1.0 if c.isascii() else 1.7 for c in self.name)
        return 22 + max(_LETTER * letters, _SMALL_LETTER * len(self.detail))


class Diagram:
    def __init__(self, result: Result) -> None:
        self._result, self._units, found = result, Units(result.time_unit), Arrows(result)
        self._root_cause = result.system.root_cause
        self._forks, every = found.forks, found.rates
        self._exits = {arrow.start: rate for arrow, rate in every.items() if arrow.end == EXIT}
        if len(self._exits) > _MOST_EXITS:
            every = {arrow: rate for arrow, rate in every.items() if arrow.end != EXIT}
        columns = result._columns("station")
        busy, flow = np.nan_to_num(columns["utilization"]), columns["throughput"]
        self._stations = {
            Place("station", k)
            for k in np.argsort(-busy, kind="stable")[:MOST_STATIONS].tolist()
            if flow[k] or len(flow) <= _FEW_STATIONS
        }
        drawn = [
            arrow
            for arrow in every
            if all(end.kind != "station" or end in self._stations for end in arrow[:2])
        ]
        heaviest = set(sorted(drawn, key=lambda arrow: -every[arrow])[:MOST_ARROWS])
        self._rates = {arrow: every[arrow] for arrow in drawn if arrow in heaviest}
        self._arrows_in_all = len(every)
        places = [*(end for arrow in self._rates for end in arrow[:2]), *sorted(self._stations)]
        self._boxes = {place: self._box(place) for place in dict.fromkeys(places)}
        self._labels = {
            arrow: self._units.rate(rate) if len(self._rates) <= _LABELLED_ARROWS else ""
            for arrow, rate in self._rates.items()
        }
        self._planner = Planner(
            {place: box.width for place, box in self._boxes.items()},
            {arrow: _label_width(label) for arrow, label in self._labels.items()},
        )
        self._geometry = self._planner.for_a_page()

    @property
    def is_tall(self) -> bool:
        return self._geometry.height > TALLEST

    def svg(self) -> str:
        """With a second, upright picture for phones, if that helps."""
        if self._geometry.width > _PHONE and len(self._stations) <= _FEW_STATIONS:
            upright = self._planner.ranked("TB")
            if upright.width < self._geometry.width:
                return self._svg(self._geometry, "network broad") + self._svg(
                    upright, "network slim"
                )
        return self._svg(self._geometry, "network")

    def caption(self) -> Iterator[str]:
        yield "Stations are shaded by utilization, from pale blue through yellow at 75% to red."
        yield "Thicker arrows carry more."
        if any(arrow.is_call for arrow in self._rates):
            yield "Dashed arrows are calls: the caller keeps its server until they return."
        if any(box.is_group for box in self._boxes.values()):
            yield "A stack of boxes is a group of replicas."
        if any(each.visits for each in self._result._flows.model.classes):
            yield "Visits or demands have no order, so their arrows go straight from the class."
        if len(self._exits) > _MOST_EXITS:
            yield f"Jobs leave from {len(self._exits):,} stations; point at one to see how many."
        if len(self._rates) < self._arrows_in_all:
            yield (
                f"Shown are {counted(len(self._stations), 'station')} and the "
                f"{len(self._rates):,} main flows of {self._arrows_in_all:,}."
            )

    def _svg(self, geometry: Geometry, classes: str) -> str:
        parts = [self._arrow(arrow, curve) for arrow, curve in geometry.curves.items()]
        parts += [
            _label(self._labels[arrow], curve.label) for arrow, curve in geometry.curves.items()
        ]
        parts += [_drawn(box, geometry.centres[place]) for place, box in self._boxes.items()]
        width, height = geometry.width + 24, geometry.height + 24
        size = f"max-width:{width:.0f}px;--least:{0.65 * width:.0f}px"
        frame = f'viewBox="-12 -12 {width:.0f} {height:.0f}" style="{size}"'
        return f'<svg class="{classes}" role="img" aria-label="The network" {frame}>{"".join(parts)}</svg>'

    def _arrow(self, arrow: Arrow, curve: Curve) -> str:
        rate, (start, *rest) = self._rates[arrow], curve.points
        width = 0.8 + 2.7 * math.sqrt(rate / max(self._rates.values()))
        names = self._boxes[arrow.start].name, self._boxes[arrow.end].name
        hover = f"{(' calls ' if arrow.is_call else ' to ').join(names)}: {self._units.rate(rate)}"
        side = (curve.tip - rest[-1]) * 0.45j
        return (
            f'<g class="arrow{" call" * arrow.is_call}" aria-label="{escape(hover)}">'
            f'<path d="M{_xy(start)}C{" ".join(map(_xy, rest))}" stroke-width="{width:.1f}"/>'
            f'<polygon points="{_xy(curve.tip)} {_xy(rest[-1] + side)} {_xy(rest[-1] - side)}"/></g>'
        )

    def _box(self, place: Place) -> Box:
        if place.kind == "station":
            return self._station(place)
        if place.kind == "exit":
            return Box("leave", "", "Jobs that have finished", "#fff", "gate")
        if place.kind in ("fork", "join"):
            return _fork(self._forks[place.number], is_join=place.kind == "join")
        chain, units = self._result._flows.model.chains[place.number], self._units
        thinks = f", think {units.time(chain.think_time)}" if chain.think_time else ""
        detail = (
            f"arrive {units.rate(chain.arrival_rate)}"
            if chain.population is None
            else counted(chain.population, "job") + thinks
        )
        hover, keys = f"{chain.name}: {detail}", ("classes", chain.name)
        return Box(_short(chain.name), detail, hover, "#fff", "gate", place=keys)

    def _station(self, place: Place) -> Box:
        result, units = self._result, self._units
        station = result._flows.model.stations[place.number]
        figures = result._row("station", place.number)
        busy = figures["utilization"]
        detail = "delay" if busy is None else f"{percent(busy)} {_size(station)}"
        facts = [detail, f"{amount(figures['jobs'])} jobs"]
        facts.append(f"{units.time(figures['response_time'])} a visit")
        if station.replicas > 1:
            facts.append(f"balance: {station.balance.replace('_', ' ')}")
        if leaving := self._exits.get(place):
            facts.append(f"{units.rate(leaving)} leave from here")
        fill = "".join(f"{round(np.interp(busy or 0, _SHADE_AT, each)):02x}" for each in _SHADES.T)
        kind = "bottleneck" if station.name == self._root_cause else "station"
        hover = f"{station.name}: {'; '.join(facts)}"
        is_group, keys = station.replicas > 1, ("stations", station.name)
        return Box(_short(station.name), detail, hover, f"#{fill}", kind, is_group, keys)


def _size(station: Station) -> str:
    each = "" if station.speed else counted(station.servers, "server")
    if station.replicas == 1:
        return f"of {each}" if each else "busy"
    if station.servers == 1:
        return f"of {counted(station.replicas, 'replica')}"
    return f"of {station.replicas:,} \N{MULTIPLICATION SIGN} {each}"


def _fork(step: Parallel, *, is_join: bool) -> Box:
    everyone = "both" if step.width == 2 else f"all {step.width:,}"
    quorum = everyone if step.wait_for == step.width else f"{step.wait_for:,} of {step.width:,}"
    hover = f"The job goes on when {quorum} branches are done"
    if is_join:
        return Box("join", "", hover, "#eceff1", "fork")
    return Box("parallel", f"wait for {quorum}", hover, "#eceff1", "fork")


def _drawn(box: Box, at: complex) -> str:
    shapes = "".join(
        f'<rect x="{shift - box.width / 2:.1f}" y="{-shift - BOX_HEIGHT / 2}" '
        f'width="{box.width:.1f}" height="{BOX_HEIGHT}" '
        f'rx="{20 if box.kind in ("gate", "fork") else 5}" fill="{box.fill}"/>'
        for shift in ((6, 3, 0) if box.is_group else (0,))
    )
    place = f' data-show="{escape(json.dumps(box.place))}"' if box.place else ""
    return (
        f'<g class="{box.kind}" aria-label="{escape(printable(box.hover))}"{place} '
        f'transform="translate({_xy(at)})">{shapes}'
        f'<text class="name" y="{-3 if box.detail else 4}">{escape(box.name)}</text>'
        f'<text y="12">{box.detail}</text></g>'
    )


def _label_width(text: str) -> float:
    return _SMALL_LETTER * len(text) + 6 if text else 0


def _label(text: str, at: complex) -> str:
    """It sits on its arrow, so that it cannot be taken for a neighbour's."""
    width = _label_width(text)
    return text and (
        f'<g class="rate" transform="translate({_xy(at)})">'
        f'<rect x="{-width / 2:.1f}" y="-7.5" width="{width:.1f}" height="15" rx="7"/>'
        f'<text y="4">{text}</text></g>'
    )


def _short(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 7]}…{name[-6:]}"


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"
