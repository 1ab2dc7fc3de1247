"""The counts to choose among, and what is known of them without solving."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from sojourn._errors import ModelError
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._model.edit.parameters import Keys, Parameters
from sojourn._model.features import Feature
from sojourn._model.network import Network
from sojourn._model.records import Model, Station
from sojourn._model.values import quantities
from sojourn._planning.headroom import loads
from sojourn._planning.size.kinds import FEATURES, KINDS, SERVERS, Kind, Multiplier, WaitingRoom
from sojourn._result.targets import Target
from sojourn._traffic.flows import Flows
from sojourn._words import listed, shown

Counts = tuple[int, ...]
"""A value for each choice. Servers and replicas are those in service."""

_MODEST = 1.25  # times the fewest: a load of 80%, at which a simulation soon settles


class Choice(NamedTuple):
    kind: Kind
    position: int
    """Of the station or class."""
    path: str
    """As it was given."""
    cost: float
    """Of each unit of its value."""

    now: int | None
    """Its value in the model as it was given."""


class Choices:
    """`costs`, `fewest` and `most` have a value for each choice, as `Counts` do.

    The flows are those of `starting_model`.
    """

    def __init__(self, flows: Flows, chosen: Sequence[Choice], targets: Sequence[Target]) -> None:
        self.flows, self.chosen, self.targets = flows, chosen, targets
        self._by_kind = {
            kind: places
            for kind in KINDS
            if (places := {each.position: i for i, each in enumerate(chosen) if each.kind is kind})
        }
        self.costs = [each.cost + self._cost_of_followers(each) for each in chosen]
        """Of one more in service, at the least."""
        self._stocks = [each.kind.stock(flows.model, each.position) for each in chosen]
        self.fewest = tuple(each.kind.least for each in chosen)
        """Fewer would surely be overloaded or miss a target."""
        if flows.model.uses(
            Feature.SPEED_OF_SERVERS
        ):  # one server with speeds means something else
            stations = flows.model.stations
            listed_speeds = [
                each.kind is SERVERS and (s := stations[each.position].sharing) and s.speeds
                for each in chosen
            ]
            self.fewest = tuple(
                2 if has else n for has, n in zip(listed_speeds, self.fewest, strict=True)
            )
        elif not flows.model.unsupported(FEATURES):
            self.fewest = self._raised(self.fewest, "fewest")
        self.most = self._raised(self.fewest, "most")
        """More are not worth trying."""

    def each_cost(self, counts: Iterable[int]) -> list[float]:
        """With what is unavailable, but less the part that no count affects."""
        return [
            cost * count + (each.cost * (stock.needed(count) - count) if stock else 0)
            for each, stock, cost, count in zip(
                self.chosen, self._stocks, self.costs, counts, strict=True
            )
        ]

    def cost(self, counts: Iterable[int]) -> float:
        return math.fsum(self.each_cost(counts))

    def modest(self) -> Counts:
        """Where to start: with some room above the fewest, and at no less than today's."""
        flows, found = self.flows_with(self.fewest), []
        shares = loads.work(flows, flows.arrival_rate) / flows.full_speed
        of_cores = flows.open_load / flows.shared_speed
        for each, fewest, most in zip(self.chosen, self.fewest, self.most, strict=True):
            by_kind = {
                "servers": shares,
                "cores": of_cores,
                "replicas": np.maximum(shares, of_cores),
            }
            load = (
                max(1.0, by_kind[each.kind.key][each.position]) if each.kind.key in by_kind else 1.0
            )
            found.append(int(min(most, max(_MODEST * load * fewest + 1, each.now or 0))))
        return tuple(found)

    def flows_with(self, counts: Counts) -> Flows:
        model = self.flows.model
        for kind, places in self._by_kind.items():
            model = kind.apply(model, {position: counts[i] for position, i in places.items()})
        return self.flows.resized(model)

    def values(self, counts: Counts) -> dict[str, int]:
        """By path, as a model file would give them."""
        model = self.flows_with(counts).model
        return {
            each.path: each.kind.written(model, each.position, count)
            for each, count in zip(self.chosen, counts, strict=True)
        }

    def are_servers(self) -> bool:
        """Whether every choice is of servers, or of replicas of them."""
        return all(isinstance(each.kind, Multiplier) for each in self.chosen)

    def keeps_product_form(self) -> bool:
        """Whether every variant has it. A single server is a special case, and so is a single job."""
        pools = tuple(
            max(2, fewest) if each.kind is SERVERS else most
            for each, fewest, most in zip(self.chosen, self.fewest, self.most, strict=True)
        )
        return not any(isinstance(each.kind, WaitingRoom) for each in self.chosen) and all(
            has_product_form(self.flows_with(counts)) for counts in (self.fewest, pools)
        )

    def effects(self, target: Target) -> tuple[int, ...]:
        """Whether a higher count of each choice usually helps the target (1) or hurts it (-1)."""
        return tuple(
            1 if each.kind.raises(self.flows, each.position, target) != target.is_ceiling else -1
            for each in self.chosen
        )

    def best_for(self, target: Target) -> Counts:
        """What suits one target, whatever becomes of the others."""
        alone = Choices(self.flows, self.chosen, [target])
        ends = zip(self.effects(target), alone.fewest, alone.most, strict=True)
        return tuple(most if effect > 0 else fewest for effect, fewest, most in ends)

    def _cost_of_followers(self, choice: Choice) -> float:
        return sum(
            self.chosen[places[choice.position]].cost
            for kind, places in self._by_kind.items()
            if kind.follows(choice.kind) and choice.position in places
        )

    def _raised(self, start: Counts, bound: str) -> Counts:
        """Each kind's counts in turn, raised to one of its bounds."""
        counts = list(start)
        for kind, places in self._by_kind.items():
            rivals = {
                position: i
                for other, theirs in self._by_kind.items()
                for position, i in theirs.items()
                if other.can_replace(kind) and position in places
            }
            # A rival may do any part of the work: none for the most, and all of it for the fewest.
            alone = [start[i] if i in rivals.values() else n for i, n in enumerate(counts)]
            found = getattr(kind, bound)(self.flows_with(tuple(alone)), list(places), self.targets)
            for (position, i), count in zip(places.items(), found, strict=True):
                if bound == "most" or position not in rivals:
                    counts[i] = max(counts[i], count)
        return tuple(counts)


def starting_model(network: Network, chosen: Sequence[Choice]) -> Model:
    """The model with every chosen key set, so that no variant has a feature that it lacks."""
    model = network._model
    changes: dict[Keys, int | None] = {}
    for kind, position, *_ in chosen:
        name = getattr(model, kind.section)[position].name
        changes[kind.section, name, kind.key] = kind.placeholder(model, position)
    if [each.now for each in chosen] == list(changes.values()):
        return model
    return network._with(changes)._model


def read_chosen(network: Network, choose: object) -> list[Choice]:
    parameters, example = Parameters(network._data), f"{network._model.stations[0].name}.servers"
    model = network._model
    as_written = model if model.load == 1 else network._with({("load",): None})._model
    given: list[tuple[Any, object]]
    if not isinstance(choose, Mapping):
        several = isinstance(choose, Iterable) and not isinstance(choose, str)
        given = [(path, None) for path in (choose if several else [choose])]  # type: ignore[attr-defined]
    else:
        given = list(choose.items())
    if choose is None or not given:
        priced = (each for each in model.stations if each.stock.price)
        given = [(_path_of(parameters, each), None) for each in priced]
    chosen: dict[tuple[Kind, int], Choice] = {}
    for path, cost in given:
        choice = _choice(parameters, as_written, path, cost)
        if chosen.setdefault((choice.kind, choice.position), choice) is not choice:
            raise ModelError(f"{shown(choice.path)} is chosen twice; keep one")
    if not chosen:
        raise ModelError(
            f"choose at least one count, such as {example}, or give a cost to the stations to size"
        )
    return list(chosen.values())


def _path_of(parameters: Parameters, station: Station) -> str:
    """Short, unless that could mean something else."""
    keys = "stations", station.name, station.stock.key
    with suppress(ModelError):
        if parameters.find(short := ".".join(keys[1:])) == keys:
            return short
    return ".".join(keys)


def _choice(parameters: Parameters, model: Model, path: str, cost: object) -> Choice:
    """With no cost given, it is the model's price for this count, or else 1."""
    if isinstance(path, str) and not (parameters.has(path) and parameters.find(path)[1:]):
        if parameters.stations.get(path) is not None:
            path += ".servers"
        elif parameters.classes.get(path) is not None:
            path += ".population"
    keys = parameters.find(path)
    kind = next((kind for kind in KINDS if keys[::2] == (kind.section, kind.key)), None)
    if kind is None:
        raise ModelError(
            f"only {listed((kind.key for kind in reversed(KINDS)), 'or')} can be chosen, as in "
            f"{model.stations[0].name}.servers, not {shown(path)}; sweep varies any parameter"
        )
    position = getattr(parameters, kind.section).exact[keys[1]]
    if cost is None:
        cost = (stock.price if (stock := kind.stock(model, position)) else None) or 1
    try:
        price = quantities.number(cost)
    except ValueError as error:
        raise ModelError(f"the cost of {shown(path)}: {error}") from None
    if not price:
        raise ModelError(f"the cost of {shown(path)} must be above 0")
    return Choice(kind, position, path, price, kind.value(model, position))
