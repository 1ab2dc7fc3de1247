"""Plain headings, such as Calls and AHT, and the paths that they stand for."""

from contextlib import suppress

from sojourn._errors import ModelError
from sojourn._model.edit.parameters import Keys, Parameters, value_at
from sojourn._model.schema import spec
from sojourn._model.values.quantities import MICROSECONDS
from sojourn._tables.headings import heading
from sojourn._words import listed, shown, squeezed

_WORDS = {
    "arrivals": "calls volume callvolume offered callsoffered offeredcalls contacts arrivals forecast",
    "service": "aht handletime handlingtime averagehandletime averagehandlingtime avghandletime servicetime",
    "servers": "agents staff servers",
}
_KEYS = {word: key for key, words in _WORDS.items() for word in words.split()}


class PlainHeadings:
    """A word, a class's or station's name, or a name and then a word, as in `Sales AHT`."""

    def __init__(self, parameters: Parameters) -> None:
        self._data, self._model = parameters.data, spec.read(parameters.data)
        self._parameters, self.time_unit = parameters, self._model.time_unit
        stations, classes = self._model.stations, self._model.classes
        queues = [name for name, each in stations.items() if each.discipline != "delay"]
        found: dict[str, list[Keys]] = {
            "arrivals": [
                ("classes", name, "arrivals")
                for name in classes
                if value_at(self._data, ("classes", name, "arrivals")) is not None
            ],
            "service": [("stations", name, "service") for name in queues if stations[name].service],
            "servers": [("stations", name, "servers") for name in queues],
        }
        for name in classes:
            own = value_at(self._data, ("classes", name, "service")) or ()
            found["service"] += [("classes", name, "service", station) for station in own]
        named: dict[str, list[Keys]] = {}
        for key, each in found.items():
            for keys in each:
                for word in _WORDS[key].split() + [""] * (key != "service"):
                    named.setdefault(squeezed(keys[1]) + word, []).append(keys)
        self._meanings = {word: found[key] for word, key in _KEYS.items()} | named

    def key(self, title: str) -> str | None:
        """The kind of parameter that a title is for, if it is a plain heading."""
        word = heading(title).word
        return found[0][2] if word and (found := self._meanings.get(word)) else _KEYS.get(word)

    def path(self, title: str) -> str:
        """ModelError unless just one thing can be meant."""
        paths = list(map(self._path_to, self._meanings[heading(title).word]))
        if len(paths) != 1:
            meant = f"could mean {listed(paths, 'or')}" if paths else "fits nothing in this model"
            raise ModelError(f"{shown(title)} {meant}; rename it to the path that it is for")
        return paths[0]

    def mean_seconds(self, keys: Keys) -> float:
        """Of the model's own service at these keys."""
        owner = getattr(self._model, keys[0])[keys[1]].service
        service = owner if keys[0] == "stations" else value_at(owner, keys[3:4])
        return float(service.mean * MICROSECONDS[self.time_unit] / MICROSECONDS["s"])

    def _path_to(self, keys: Keys) -> str:
        """A handling time is the mean, so that the model's distribution stays."""
        if keys[2] == "service" and isinstance(value_at(self._data, keys), dict):
            keys = (*keys, "mean")
        with suppress(ModelError):
            if self._parameters.find(short := ".".join(keys[1:])) == keys:
                return short
        return ".".join(keys)
