"""The public face of a model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from sojourn._errors import ModelError
from sojourn._model.arrays import matrices
from sojourn._model.edit.parameters import Keys, changed
from sojourn._model.edit.revisions import Revisions
from sojourn._model.read.resolve import resolve
from sojourn._model.records import Model
from sojourn._model.schema import spec
from sojourn._model.schema.structure import plain, tidy
from sojourn._words import counted, shown


class Network:
    """A network of queues, checked when made and immutable from then on.

    The arguments are the keys of a model file:

    >>> Network(stations={"db": {"service": "20 ms"}}, classes={"api": {"arrivals": "40/s"}})
    <Network: 1 station, 1 class>

    Raises ModelError, naming the place and the mend, if they do not make a valid model.
    """

    __slots__ = ("_data", "_model", "_revisions", "_source", "_what_if")
    _data: dict[str, Any]
    _model: Model
    _revisions: Revisions
    _source: Path | None
    """The file it was read from, which must not be written over."""
    _what_if: tuple[dict[str, Any], ...]
    """The points of the sweep that its file asks for, as values by path."""

    def __init__(
        self,
        stations: Mapping[str, Any],
        classes: Mapping[str, Any],
        *,
        name: str | None = None,
        description: str | None = None,
        time_unit: str | None = None,
        format: int | None = None,  # noqa: A002 - the file's key, so that Network(**data) works
        load: float | str | None = None,
        targets: Sequence[str] | str | None = None,
    ) -> None:
        settings = {"format": format, "name": name, "description": description}
        parts = {"stations": stations, "classes": classes, "targets": targets}
        self._adopt(plain({**settings, "time_unit": time_unit, "load": load, **parts}))

    @classmethod
    def _of(cls, data: Any) -> Self:
        """The network for a plain structure that nobody else will change."""
        network = cls.__new__(cls)
        network._adopt(data)
        return network

    def _adopt(self, data: Any) -> None:
        self._model = resolve(spec.read(data))
        self._data = tidy(data)
        self._revisions = Revisions(self._data)
        self._source, self._what_if = None, ()

    @classmethod
    def from_demands(
        cls,
        demands: Any,
        *,
        population: Any = None,
        arrivals: Any = None,
        think_time: Any = None,
        servers: Any = None,
    ) -> Self:
        """Processor-sharing stations from a table of service demands, stations by classes.

        `population`, `arrivals` and `think_time` take a value a class, `servers` a value a
        station (infinity for a delay); a single value stands for all. In a mixed network, put
        None where a class is of the other kind. Labels, as of a data frame, become the names and
        are matched; without any, the names are station1, ... and class1, ...
        """
        return cls(**matrices.demand_table(demands, population, arrivals, think_time, servers))  # type: ignore[arg-type]

    @classmethod
    def from_matrix(
        cls,
        routing: Any,
        service_rates: Any,
        *,
        servers: Any = None,
        arrivals: Any = None,
        population: Any = None,
    ) -> Self:
        """First-come, first-served stations and one class, from a dense or SciPy sparse matrix.

        `routing[i, j]` is the probability of going from station i to j. Give `population`, or
        `arrivals` as a rate a station (a single rate enters at the first). A timedelta among
        the `service_rates` is the mean time instead. The names are any labels, or else station1,
        ... and class1; a closed cycle starts at the first station.
        """
        return cls(**matrices.routing_table(routing, service_rates, servers, arrivals, population))  # type: ignore[arg-type]

    @property
    def name(self) -> str | None:
        return self._model.name

    @property
    def time_unit(self) -> str:
        """The unit of bare numbers and of results."""
        return self._model.time_unit

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with the parameters at some paths set, as in `{"db.servers": 12}`.

        None removes a key. The changes are checked together, so a row's probabilities can move.
        """
        if not isinstance(changes, Mapping):
            raise ModelError(f"changes must map paths to values, not be {shown(changes)}")
        return self._with({self._revisions.find(path): value for path, value in changes.items()})

    def _with(self, changes: Mapping[Keys, Any]) -> Self:
        data = changed(self._data, {keys: plain(value, keys) for keys, value in changes.items()})
        network = self.__new__(type(self))
        network._model = resolve(self._revisions.read(data))
        network._data, network._revisions = data, Revisions(data)  # a change keeps it tidy
        network._source, network._what_if = self._source, self._what_if
        return network

    def to_dict(self) -> dict[str, Any]:
        """A copy of the model in the structure of its file."""
        return dict(plain(self._data))

    def __eq__(self, other: object) -> bool:
        return self._data == other._data if isinstance(other, Network) else NotImplemented

    def __hash__(self) -> int:
        return hash((frozenset(self._data["stations"]), frozenset(self._data["classes"])))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._data,), (None, {"_source": self._source, "_what_if": self._what_if})

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        stations, classes = len(self._model.stations), len(self._model.classes)
        return f"<Network{title}: {counted(stations, 'station')}, {counted(classes, 'class')}>"


def model_of(network: Network) -> Model:
    """The checked records behind a network that a caller handed in."""
    if not isinstance(network, Network):
        raise ModelError(f"expected a Network, not {shown(network)}; sojourn.load reads a file")
    return network._model
