"""How a station's servers divide their time, where they are not simply at work or idle."""

import numpy as np

from sojourn._arrays import Floats
from sojourn._model.features import Feature
from sojourn._result.sheets import Sheets


def server_states(sheets: Sheets) -> tuple[list[int], dict[str, Floats]]:
    """Those stations, and the shares of every station's time in each state that some are ever in."""
    columns = sheets.figures["station"]
    working = columns["utilization"]
    others = {
        "being set up": columns.get("setup_share", 0 * working),
        "blocked": columns.get("blocked_share", 0 * working),
        "down": 1 - columns.get("availability", 1 + 0 * working),
    }
    others = {name: np.nan_to_num(shares) for name, shares in others.items() if (shares > 0).any()}
    unusual = sum(others.values(), 0 * working)
    states = {"working": working, **others, "idle": np.maximum(1 - working - unusual, 0)}
    return np.flatnonzero(unusual > 0).tolist(), states


def caveat(sheets: Sheets) -> str:
    model = sheets.flows.model
    by_the_clock = any(each.failures and not each.failures.while_busy for each in model.stations)
    is_twice = by_the_clock and model.uses(Feature.BLOCKING, Feature.CALLS)
    return (
        is_twice
        * "Time that a server is down while it holds a job for another station counts twice."
    )
