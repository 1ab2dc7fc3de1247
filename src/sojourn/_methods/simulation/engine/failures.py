"""Servers that fail and are repaired. A job stays at its server, and resumes where it stopped."""

from sojourn._methods.simulation.engine import calendar, lines, lists, martingales, servers, tallies
from sojourn._methods.simulation.engine.state import NONE, Engine, Records, State, position
from sojourn._methods.simulation.engine.streams import uniform
from sojourn._methods.simulation.engine.variates import draw
from sojourn._numerics.jit import helper, subroutine


@subroutine
def install(s: Engine) -> None:
    """Start each server part of the way through a life, so that they do not fail in step."""
    for index in range(len(s.servers)):
        m = position(index)
        queue = s.queues[s.servers[m].queue]
        if queue.life != NONE:
            _renew(s, m, uniform(s.servers[m]), 0.0)
        if queue.idle_list != NONE:
            lists.append(s.idle, s.lists[queue.idle_list], m)


@subroutine
def fail(s: Engine, m: int, now: float) -> None:
    server = s.servers[m]
    queue = s.queues[server.queue]
    tallies.catch_up(s, server.queue, now)
    server.is_down = True
    queue.down += not server.is_off
    repair = draw(s.laws[queue.repair], s.numbers, server)
    martingales.stops(s, queue.life_chance, 1.0)
    server.gauged = martingales.drawn(s, queue.repair_chance, repair, queue.backlog)
    queue.backlog += server.gauged
    queue.draining += martingales.starts(s, queue.repair_chance)
    calendar.schedule(s, s.server_alarms, s.world[0].repair_timer, m, now + repair)
    if server.job != NONE:
        servers.stop_work(s, server.job, 0.0, now)
        s.jobs[server.job].state = State.INTERRUPTED
    elif not (server.is_taken or server.is_off):
        _stand_down(s, queue, m)


@subroutine
def repair(s: Engine, m: int, now: float) -> None:
    server = s.servers[m]
    queue = s.queues[server.queue]
    tallies.catch_up(s, server.queue, now)
    server.is_down = False
    queue.down -= not server.is_off
    is_known = martingales.stops(s, queue.repair_chance, 1.0)
    queue.draining -= is_known
    queue.backlog -= (1 - is_known) * server.gauged
    _renew(s, m, 1.0, now)
    if server.job != NONE and queue.preempts:  # a job that came meanwhile may outrank it
        lines.join(s, queue, server.job)
        server.is_taken, server.job = False, NONE
    if server.is_taken and server.job != NONE:
        servers.start_work(s, server.job, True, now)
    elif not (server.is_taken or server.is_off):
        servers.release(s, queue, m)


@helper
def set_duty(s: Engine, m: int, is_off: bool) -> None:
    """A server that goes off finishes its job first."""
    server = s.servers[m]
    queue = s.queues[server.queue]
    if is_off != bool(server.is_off):
        server.is_off = is_off
        if server.is_down:
            queue.down += -1 if is_off else 1
        elif is_off and not server.is_taken:
            _stand_down(s, queue, m)
        elif not server.is_taken:
            servers.release(s, queue, m)


@helper
def _stand_down(s: Engine, queue: Records, m: int) -> None:
    queue.free -= 1
    if queue.idle_list != NONE:
        lists.unlink(s.idle, s.lists[queue.idle_list], m)


@subroutine
def _renew(s: Engine, m: int, share: float, now: float) -> None:
    """The life of a server that wears is counted down only while it works."""
    server = s.servers[m]
    queue = s.queues[server.queue]
    server.life = share * draw(s.laws[queue.life], s.numbers, server)
    martingales.drawn(s, queue.life_chance, server.life, 0.0)
    if not queue.wears:
        martingales.starts(s, queue.life_chance)
        calendar.schedule(s, s.server_alarms, s.world[0].failure_timer, m, now + server.life)
