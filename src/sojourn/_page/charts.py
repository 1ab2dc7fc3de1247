"""Charts, described in Vega-Lite and drawn as SVG or PNG. Users' text goes in as data only."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sojourn._words import in_order, printable

Chart = dict[str, Any]

COLOURS = ["#2b6a8f", "#d9822b", "#3f9b6d", "#c8442f", "#8a63b0", "#8c6d4f", "#d06aa5", "#6f7b85"]
_LONGEST_LABEL = 40
_WIDE_RANGE = 40
_STYLE = {
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "view": {"stroke": None},
    "axis": {
        "gridColor": "#e6e9ec",
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "labelLimit": 110,
    },
    "legend": {
        "orient": "bottom",
        "title": None,
        "columns": 3,
        "labelLimit": 95,
        "labelFontSize": 11,
    },
    "title": {"anchor": "start", "fontSize": 13, "limit": 300},
    "range": {"category": COLOURS},
}


class Mark(NamedTuple):
    x: float | str
    y: float
    series: str = ""
    hover: str = ""


def lines(
    title: str,
    axes: tuple[str, str],
    marks: Sequence[Mark],
    *,
    guides: Sequence[Mark] = (),
    at: tuple[str, float] | None = None,
    share: bool = False,
    log: bool = False,
    among: Sequence[str] = (),
) -> Chart:
    """`guides` are dashed, and `at` names a place on the x axis.

    A series has the colour of its place `among` others, so that several charts can agree.
    """
    numeric = not any(isinstance(mark.x, str) for mark in marks)
    x = {"field": "x", "title": _label(axes[0])} | (
        {
            "type": "quantitative",
            "scale": {"nice": False, "zero": False},
            "axis": {"format": "~g" if _is_small(marks) else ",~f"} | _ticks(marks),
        }
        if numeric
        else {"type": "ordinal", "sort": None, "axis": {"labelAngle": 0}}
    )
    y: Chart = {"field": "y", "type": "quantitative", "title": _label(axes[1])}
    y |= {"scale": {"domain": [0, 1]}, "axis": {"format": "%"}} if share else {}
    heights = [mark.y for mark in marks]
    if log:
        y |= {
            "scale": {"type": "log", "nice": False},
            "title": f"{y['title']}, log scale",
            "axis": {"tickCount": 4},
        }
    if not share and guides:  # a loose bound must not flatten the curve
        y["scale"] = {"domain": [0, 1.25 * max(heights)]}
    layers: list[Chart] = [
        _layer(
            guides,
            {
                "type": "line",
                "color": "#8a949c",
                "strokeWidth": 1,
                "clip": True,
                "aria": False,
            },
            x=x,
            y=y,
            strokeDash={
                "field": "series",
                "type": "nominal",
                "scale": {"range": [[7, 3], [3, 3], [1, 2]]},
                "legend": {"columns": 1, "symbolStrokeColor": "#6f7b85"},
            },
        ),
        _layer(marks, {"type": "line", "aria": False}, x=x, y=y, color=_colour(marks, among)),
        _layer(
            marks,
            {"type": "circle", "size": 26 if len(marks) < 150 else 6, "opacity": 1},
            x=x,
            y=y,
            color=_colour(marks, among),
            description=_HOVER,
        ),
    ]
    if at:
        place = [Mark(at[1], 0, _label(at[0]))]
        layers.append(_layer(place, {"type": "rule", "color": "#222", "aria": False}, x=x))
        layers.append(
            _layer(place, {"type": "text", "y": -6, "aria": False}, x=x, text={"field": "series"})
        )
    return {
        "title": _label(title),
        "width": 270,
        "height": 190,
        "layer": [layer for layer in layers if layer["data"]["values"]],
    }


def steps(
    title: str, unit: str, marks: Sequence[Mark], ticks: Sequence[Mark], *, share: bool = False
) -> Chart:
    """Each height holds until the next mark. `ticks` name places on the x axis, by their series."""
    x = {
        "field": "x",
        "type": "quantitative",
        "scale": {"nice": False, "zero": False},
        "axis": None,
    }
    y: Chart = {"field": "y", "type": "quantitative", "title": _label(unit)}
    y["axis"] = {"tickCount": 4, "minExtent": 36} | ({"format": "%"} if share else {})
    y |= {"scale": {"domain": [0, 1]}} if share else {}
    line = {"type": "line", "interpolate": "step-after", "aria": False}
    name = {"type": "text", "align": "left", "y": 124, "limit": 70, "color": "#333", "aria": False}
    lines = _layer(
        marks, line, x=x, y=y, color=_colour(marks) | {"legend": {"orient": "right", "columns": 1}}
    )
    for point in lines["data"]["values"]:  # a row with no answer leaves a gap
        point["y"] = point["y"] if point["y"] == point["y"] else None
    return {
        "title": _label(title),
        "width": 600,
        "height": 112,
        "layer": [
            _layer(ticks, {"type": "rule", "color": "#e6e9ec", "aria": False}, x=x),
            _layer(ticks, name, x=x, text={"field": "series"}),
            lines,
        ],
    }


def is_wide(heights: Sequence[float]) -> bool:
    """Whether they call for a log scale."""
    return max(heights) > _WIDE_RANGE * min(heights) > 0


def bars(title: str, axis: str, marks: Sequence[Mark], label_width: int = 110) -> Chart:
    """Bars that lie down, one for each x, stacked by series."""
    value = {"field": "y", "type": "quantitative", "title": _label(axis), "axis": {"tickCount": 5}}
    name = {
        "field": "x",
        "type": "nominal",
        "sort": None,
        "title": None,
        "axis": {"labelLimit": label_width},
    }
    layer = _layer(
        marks, {"type": "bar"}, x=value, y=name, color=_colour(marks), description=_HOVER
    )
    return {"title": _label(title), "width": 230, "height": {"step": 19}, **layer}


def shares(title: str, marks: Sequence[Mark], colours: Mapping[str, str]) -> Chart:
    """Bars of percentages that add up to 100, with their parts in the order given."""
    chart: Chart = bars(title, "% of the time", marks) | {"width": 280, "height": {"step": 24}}
    present = [name for name in colours if any(mark.series == name for mark in marks)]
    chart["transform"] = [{"window": [{"op": "row_number", "as": "place"}]}]
    chart["encoding"]["order"] = {"field": "place", "type": "quantitative"}
    chart["encoding"]["x"]["scale"] = {"domain": [0, 100]}
    chart["encoding"]["color"]["scale"] = {"domain": present, "range": [*map(colours.get, present)]}
    return chart


def columns(title: str, axis: str, marks: Sequence[Mark]) -> Chart:
    """A histogram of shares."""
    x = {
        "field": "x",
        "type": "ordinal",
        "sort": None,
        "title": axis,
        "axis": {"labelAngle": 0, "labelOverlap": "parity", "labelSeparation": 6},
    }
    y = {
        "field": "y",
        "type": "quantitative",
        "title": None,
        "axis": {"format": "~%", "tickCount": 5},
    }
    layer = _layer(marks, {"type": "bar", "color": COLOURS[0]}, x=x, y=y, description=_HOVER)
    return {"title": _label(title), "width": 280, "height": 140, **layer}


def in_a_row(title: str | None, charts: Sequence[Chart]) -> Chart:
    heading = (
        {
            "title": {
                "text": in_order(printable(title)[:100]),
                "fontSize": 16,
                "limit": 900,
                "offset": 14,
            }
        }
        if title
        else {}
    )
    return {
        **heading,
        "concat": list(charts),
        "columns": 2 if len(charts) == 4 else 3,
        "spacing": 30,
        "padding": 14,
        "resolve": {"scale": {"color": "independent", "strokeDash": "independent"}},
    }


def stacked(title: str | None, charts: Sequence[Chart]) -> Chart:
    return in_a_row(title, charts) | {"columns": 1, "spacing": 18}


def styled(chart: Chart) -> Chart:
    return chart | {"config": _STYLE}


def as_svg(chart: Chart) -> str:
    import vl_convert

    return vl_convert.vegalite_to_svg(styled(chart), allowed_base_urls=[])


def as_png(chart: Chart) -> bytes:
    import vl_convert

    return vl_convert.svg_to_png(as_svg(chart), scale=2)


_HOVER = {"field": "hover"}


def _label(text: str) -> str:
    text = printable(text)
    return in_order(
        text
        if len(text) <= 2 * _LONGEST_LABEL
        else f"{text[:_LONGEST_LABEL]}…{text[-_LONGEST_LABEL:]}"
    )


def _is_small(marks: Sequence[Mark]) -> bool:
    return max(abs(float(mark.x)) for mark in marks) < 1e-3


def _ticks(marks: Sequence[Mark]) -> Chart:
    """Counts, such as servers, get whole ticks."""
    places = [float(mark.x) for mark in marks]
    if all(place.is_integer() for place in places) and max(places) > min(places):
        return {"tickCount": min(6, max(places) - min(places)), "tickMinStep": 1}
    return {"tickCount": 6}


def _colour(marks: Sequence[Mark], among: Sequence[str] = ()) -> Chart:
    present = {mark.series for mark in marks}
    named = any(present)
    own = {
        _label(name): colour
        for name, colour in zip(among, COLOURS, strict=False)
        if name in present
    }
    return {
        "field": "series",
        "type": "nominal",
        "sort": None,
        **({} if named else {"legend": None}),
        **({"scale": {"domain": list(own), "range": list(own.values())}} if own else {}),
    }


def _layer(marks: Sequence[Mark], mark: Chart, **encoding: Chart) -> Chart:
    values = [
        {
            name: _label(v) if isinstance(v, str) and name != "hover" else v
            for name, v in each._asdict().items()
        }
        | {"hover": in_order(printable(each.hover))}
        for each in marks
    ]
    return {"data": {"values": values}, "mark": mark, "encoding": encoding}
