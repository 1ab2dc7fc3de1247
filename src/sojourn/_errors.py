"""The errors Sojourn raises on purpose."""

Place = tuple[str | int, ...]
"""Keys and list positions from the top of a model down to one value."""


class SojournError(Exception):
    """Base of every error Sojourn raises on purpose."""


class ModelError(SojournError):
    """Bad input: a model, file or argument that has to be mended."""


class NoSolutionError(SojournError):
    """A valid model with no answer: unstable, beyond the method, or past a limit."""


class PlacedError(ModelError):
    """A fault at a known place in a model, which a file reader can turn into a line."""

    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(place, problem)
        self.place = place
        self.problem = problem

    def __str__(self) -> str:
        path = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in self.place)
        return f"{path.removeprefix('.')}: {self.problem}" if path else self.problem
