"""The public face of a network's Markov chain."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, overload

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.ctmc.method import Markov
from sojourn._methods.ctmc.rules import BLOCKED
from sojourn._methods.ctmc.state_space import StateSpace
from sojourn._methods.ctmc.stationary import generator
from sojourn._model.network import Network, model_of
from sojourn._traffic.stability import stable_flows
from sojourn._words import counted

if TYPE_CHECKING:
    from scipy.sparse import csr_array

State = dict[str | None, tuple[tuple[str, int], ...]]


class MarkovChain:
    """A network's continuous-time Markov chain. States that take no time are left out."""

    def __init__(self, chain: Markov) -> None:
        self._space = chain.stationary.space
        self.cut_off: float = chain.cut_off
        """The probability of the states where an open network was cut off; 0 if it was not."""
        self.probabilities: Floats = chain.stationary.probability[self._space.tangible]
        """The steady state."""
        self.states: Sequence[State] = _States(self._space)
        """Each maps a station to its jobs as (class, phase), those in service first. Phases count
        from 1, and 0 marks a job that is done but blocked. Thinking jobs are under None."""

    @cached_property
    def generator(self) -> "csr_array[np.float64]":
        """The sparse matrix of transition rates, with rows that add up to 0."""
        return generator(self._space)

    def __repr__(self) -> str:
        return f"<MarkovChain: {counted(len(self.states), 'state')}>"


class _States(Sequence[State]):
    """Spelled out only when asked for, since there may be millions."""

    def __init__(self, space: StateSpace) -> None:
        self._space, self._numbers = space, np.flatnonzero(space.tangible)

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[State]: ...
    def __getitem__(self, index: int | slice) -> State | Sequence[State]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        topology, tokens = self._space.rules.topology, self._space.rules.lists.tokens
        flows, model = topology.flows, topology.flows.model
        state: State = {station.name: () for station in model.stations}
        for number, count in self._space.runs(self._numbers[index]):
            token = tokens[number]
            node = topology.nodes[token.node]
            phase = 0 if token.status == BLOCKED else token.phase + 1
            if node.kind == "visit":
                name = model.classes[flows.job_class[node.entry]].name
                state[model.stations[node.station].name] += ((name, phase),) * count
            elif not topology.is_source[token.node]:
                name = model.chains[node.chain].name
                state[None] = state.get(None, ()) + ((name, phase),) * count
        return state


def markov_chain(network: Network) -> MarkovChain:
    """Build and solve the chain that method ctmc uses, and give its generator and states."""
    with np.errstate(all="ignore"):
        return MarkovChain(Markov(stable_flows(model_of(network))))
