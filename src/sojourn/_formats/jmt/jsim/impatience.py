"""Jobs that give up in a station's queue, or balk at it."""

from xml.etree.ElementTree import Element

from sojourn._formats.jmt.jsim.distributions import Keys, kind_of, times
from sojourn._formats.jmt.jsim.nodes import SimNode, text_of
from sojourn._formats.jmt.jsim.remarks import UnsupportedError

_LONGEST_QUEUE = 100_000  # at which a range of balking may start


def patience(node: SimNode, job_class: str) -> Keys | None:
    setting = _setting(node, job_class)
    if setting is None or kind_of(setting) == "Balking":
        return None
    if kind_of(setting) != "Reneging":
        raise UnsupportedError(kind_of(setting).lower())
    return times(node.document, setting)


def balk(node: SimNode, job_class: str, servers: int, *, has_priorities: bool) -> list[float]:
    """By the jobs present. JMT's ranges count only those waiting, and nobody balks at none."""
    setting = _setting(node, job_class)
    if setting is None or kind_of(setting) != "Balking":
        return []
    strategy, *flags = setting.findall("subParameter")
    if has_priorities and "true" in map(text_of, flags):
        raise UnsupportedError("balking by priority")
    ranges = {
        node.integer(first): node.number(last) for first, *_, last in node.entries(strategy, 4)
    }
    if not ranges or max(ranges) > _LONGEST_QUEUE:
        raise UnsupportedError(f"balking with no ranges, or with one past {_LONGEST_QUEUE:,} jobs")
    chances, chance = [0.0] * (servers + 1), ranges.get(0, 0.0)
    for waiting in range(1, max(1, *ranges) + 1):
        chances.append(chance := min(max(ranges.get(waiting, chance), 0.0), 1.0))
    return chances if any(chances) else []


def _setting(node: SimNode, job_class: str) -> Element | None:
    setting = node.setting("Impatience", job_class)
    return None if setting is None or setting.find("subParameter") is None else setting
