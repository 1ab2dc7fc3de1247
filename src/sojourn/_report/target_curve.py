"""A target's figure as the load changes, with its limit as a line."""

import math
from collections.abc import Mapping

from sojourn._model.figures import dimension
from sojourn._page import charts
from sojourn._page.charts import Chart, Mark
from sojourn._page.numbers import Units
from sojourn._result.result import Result
from sojourn._result.targets import Target

_MOST_OVER = 4  # times the limit; a steeper end would press the line against the axis


def target_curve(
    target: Target, results: Mapping[float, Result], axis: str, at: tuple[str, float]
) -> Chart | None:
    """None if the figure is not known at two loads."""
    found = {x: y for x, result in results.items() if not math.isnan(y := target.value(result))}
    if len(found) < 2:
        return None
    time_unit = next(iter(results.values())).time_unit
    units, size = Units(time_unit), target.limit or max(found.values()) or 1
    unit, scale = {
        "time": units.time_axis(size),
        "rate": units.rate_axis(size),
        "share": ("%", 100.0),
        "number": ("", 1.0),
    }[dimension(target.figure)]
    marks = [
        Mark(x, y * scale, "", f"{target.written(y, time_unit)} at {x:,.4g}")
        for x, y in found.items()
    ]
    limit = [Mark(x, target.limit * scale, "target") for x in (min(found), max(found))]
    chart = charts.lines(target.text, (axis, unit), marks, guides=limit, at=at)
    highest = min(max(found.values()), max(_MOST_OVER * size, found.get(at[1], 0)))
    for layer in chart["layer"]:
        if "y" in layer["encoding"]:
            layer["encoding"]["y"]["scale"] = {"domain": [0, 1.1 * scale * max(highest, size)]}
            layer["mark"]["clip"] = True
    chart["layer"][0]["mark"] |= {"color": charts.COLOURS[3], "strokeWidth": 1.5}
    chart["layer"][0]["encoding"]["strokeDash"]["legend"]["symbolStrokeColor"] = charts.COLOURS[3]
    return chart
