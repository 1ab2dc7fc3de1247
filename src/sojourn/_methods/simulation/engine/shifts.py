"""The start of a timeline's period, when the planned records take the place of the present ones.

Times under way are stretched as their mean is, so an exponential one goes on at the new rate. At the
close no more jobs come, and the run goes on until the last has left.
"""

import numpy as np

from sojourn._methods.simulation.engine import (
    balancers,
    calendar,
    failures,
    journeys,
    lines,
    lists,
    pools,
    scaling,
    servers,
    stations,
    tallies,
)
from sojourn._methods.simulation.engine.state import (
    MOVES,
    NONE,
    Discipline,
    Engine,
    Records,
    Rule,
    State,
    position,
)
from sojourn._methods.simulation.engine.streams import bits
from sojourn._methods.simulation.engine.variates import draw
from sojourn._numerics.jit import helper, subroutine


@subroutine
def begin(s: Engine, now: float) -> None:
    world = s.world[0]
    tallies.close(s, now)
    for k in range(len(s.queues) if now else 0):
        s.queue_tally[world.first_queue_tally + k].left_waiting += (
            s.queues[k].waiting - s.queues[k].tickets
        )
    world.period += now > 0
    period = np.int64(world.period)
    world.first_tally, world.first_queue_tally = period * len(s.nodes), period * len(s.queues)
    calendar.set_timer(s, world.period_timer, s.starts[period + 1])

    for c in range(len(s.chains)):
        _change_chain(s.chains[c], s.planned_chains[period * len(s.chains) + c])
    for r in range(len(s.retries)):
        saved = s.retries[r].saved
        s.retries[r] = s.planned_retries[period * len(s.retries) + r]
        s.retries[r].saved = saved
    for j in range(len(s.jobs)):
        if State.OUTSIDE <= s.jobs[j].state <= State.INTERRUPTED:
            _carry_over(s, position(j), now)
    for i in range(len(s.nodes)):
        stream = s.nodes[i].stream
        s.nodes[i] = s.planned_nodes[world.first_tally + i]
        s.nodes[i].stream = stream
    for i in range(len(s.links)):
        s.links[i] = s.planned_links[period * len(s.links) + i]
    for k in range(len(s.queues)):
        _change_queue(s, position(k), s.planned_queues[world.first_queue_tally + k], now)
    for i in range(len(s.balancers)):
        s.balancers[i].choices = s.planned_balancers[period * len(s.balancers) + i].choices
        if s.balancers[i].rule == Rule.SHORTEST_QUEUE and s.balancers[i].first_queue != NONE:
            balancers.sort(s, s.balancers[i])
    for i in range(len(s.scalers)):
        scaling.begin(s, s.scalers[i], s.planned_scalers[period * len(s.scalers) + i], now)
    for c in range(len(s.chains)):
        _add_jobs(s, s.chains[c], now)


@helper
def _change_chain(chain: Records, planned: Records) -> None:
    """A population that grows has a surplus below 0, until its new jobs are added."""
    chain.surplus += chain.population - planned.population
    chain.population, chain.batch_size = planned.population, planned.batch_size


@helper
def _add_jobs(s: Engine, chain: Records, now: float) -> None:
    while chain.surplus < 0:
        gate = s.nodes[chain.gate]
        j = pools.new_job(s, chain.gate, bits(gate), now)
        s.jobs[j].work = draw(s.laws[gate.law], s.numbers, s.jobs[j])
        journeys.wait_outside(s, j, now)
        chain.surplus += 1
    for _ in range(chain.backlog):
        j = pools.new_job(s, chain.gate, bits(s.nodes[chain.gate]), now)
        s.jobs[j].state = State.READY
        lists.append(s.listed, s.lists[MOVES], j)
    s.world[0].fan_out -= chain.backlog
    chain.backlog = 0


@helper
def _carry_over(s: Engine, j: int, now: float) -> None:
    job, world = s.jobs[j], s.world[0]
    node = s.nodes[job.node]
    chain = s.chains[node.chain]
    planned = s.planned_nodes[world.first_tally + job.node]
    factor = _factor(node.mean, planned.mean)
    if job.state == State.OUTSIDE:
        is_surplus = chain.surplus > 0 or (chain.is_open and world.period == world.periods)
        if is_surplus or factor != 1:
            calendar.cancel(s, s.alarms, chain.timer, j)
            job.work = job.left * factor
        if is_surplus:
            chain.surplus -= not chain.is_open
            pools.free_job(s, j)
        elif factor != 1:
            journeys.wait_outside(s, j, now)
    elif job.state != State.ORBITING:
        _stretch_patience(s, j, _factor(node.mean_patience, planned.mean_patience), now)
        if factor != 1:
            _stretch_service(s, j, factor, now)


@helper
def _factor(old: float, new: float) -> float:
    return new / old if old else 1.0


@helper
def _stretch_service(s: Engine, j: int, factor: float, now: float) -> None:
    job = s.jobs[j]
    queue, is_served = s.queues[job.queue], job.state == State.SERVING
    is_ranked = job.state == State.WAITING and queue.discipline == Discipline.SHORTEST
    if is_served:
        servers.stop_work(s, j, 0.0, now)
    more = (job.left - job.setup) * (factor - 1)
    job.work += more
    job.left = job.untallied = max(0.0, job.left + more)
    if is_served:
        servers.start_work(s, j, False, now)
    elif is_ranked:
        lines.leave(s, queue, j)
        lines.join(s, queue, j)


@helper
def _stretch_patience(s: Engine, j: int, factor: float, now: float) -> None:
    queue = s.queues[s.jobs[j].queue]
    if factor != 1 and stations.may_renege(s, s.jobs[j]):
        deadline = now + (s.alarms[j].key - now) * factor
        calendar.cancel(s, s.alarms, queue.renege_timer, j)
        calendar.schedule(s, s.alarms, queue.renege_timer, j, deadline)


@helper
def _change_queue(s: Engine, k: int, planned: Records, now: float) -> None:
    """With fewer servers `free` may fall below 0, so those that go off finish their jobs first."""
    queue = s.queues[k]
    if queue.first_server == queue.last_server:
        queue.free += planned.servers - queue.servers
    for m in range(queue.first_server, queue.last_server):
        failures.set_duty(s, position(m), m >= queue.first_server + planned.servers)
    queue.servers, queue.on_duty, queue.capacity = (
        planned.servers,
        planned.on_duty,
        planned.capacity,
    )
    queue.sorter, queue.cores = planned.sorter, planned.cores
    queue.first_balk, queue.balks = planned.first_balk, planned.balks
    queue.first_speed, queue.speeds = planned.first_speed, planned.speeds
    queue.batch_min, queue.batch_max = planned.batch_min, planned.batch_max
    queue.life, queue.repair = planned.life, planned.repair
    stations.resume(s, k, now)
    for _ in range(min(queue.capacity - queue.present, len(s.jobs)) if queue.blocks else 0):
        stations.unblock(s, queue)
