"""Servers: taking and releasing one, and starting and stopping its work."""

import math

from sojourn._methods.simulation.engine import calendar, heaps, lines, lists, martingales, tallies
from sojourn._methods.simulation.engine.state import NONE, Discipline, Engine, Records, State
from sojourn._methods.simulation.engine.variates import draw
from sojourn._numerics.jit import helper, subroutine


@helper
def take(s: Engine, queue: Records, job: Records) -> None:
    if queue.discipline != Discipline.SHARING:
        queue.free -= 1
        if queue.idle_list != NONE:
            job.server = s.lists[queue.idle_list].head
            if queue.sets_up:
                _set_up(s, queue, job)
            lists.unlink(s.idle, s.lists[queue.idle_list], job.server)
            s.servers[job.server].is_taken = True


@subroutine
def _set_up(s: Engine, queue: Records, job: Records) -> None:
    """Turn to an idle server that is set up for the job's class, or else add a setup to its work."""
    node, m = s.nodes[job.node], job.server
    while m != NONE and s.servers[m].set_up_for != node.job_class:
        m = s.idle[m].next
    job.server = job.server if m == NONE else m
    server = s.servers[job.server]
    if m == NONE and server.set_up_for != NONE and node.setup != NONE:
        job.setup = draw(s.laws[node.setup], s.numbers, server)
        job.left = job.untallied = job.left + job.setup
        queue.backlog += job.setup
    server.set_up_for = node.job_class


@helper
def release(s: Engine, queue: Records, m: int) -> None:
    """Server `m`, where they are told apart. One that is down is free only once it is repaired."""
    if queue.idle_list != NONE:
        s.servers[m].is_taken, s.servers[m].job = False, NONE
        if s.servers[m].is_down or s.servers[m].is_off:
            return
        lists.append(s.idle, s.lists[queue.idle_list], m)
    queue.free += 1


@helper
def start_work(s: Engine, j: int, has_waited: bool, now: float) -> None:
    job = s.jobs[j]
    queue, timer = s.queues[job.queue], s.timers[job.queue]
    job.state = State.SERVING
    queue.serving += 1
    if queue.is_shared:
        tallies.stay_ends(s, job, now)
    queue.draining += martingales.starts(s, job.node)
    timer.heap = heaps.insert(s.alarms, timer.heap, j, queue.clock + job.left)
    if queue.preempts:
        lines.expose(s, queue, j, has_waited)
    if queue.idle_list != NONE:
        server = s.servers[job.server]
        server.job = j
        if queue.wears:
            martingales.starts(s, queue.life_chance)
            timer_of_failures = s.world[0].failure_timer
            calendar.schedule(s, s.server_alarms, timer_of_failures, job.server, now + server.life)


@helper
def stop_work(s: Engine, j: int, ended: float, now: float) -> None:
    """The service has `ended` (1) or is interrupted (0). The job still keeps its server."""
    job = s.jobs[j]
    queue, timer = s.queues[job.queue], s.timers[job.queue]
    job.left = max(0.0, s.alarms[j].key - queue.clock)
    queue.serving -= 1
    if queue.is_shared:
        tallies.holding_ends(s, job, now)
        job.work = job.held if ended else job.work  # the rest of its stay is its wait
    is_known = martingales.stops(s, job.node, ended)
    queue.draining -= is_known
    queue.backlog -= (1 - is_known) * ended * job.gauged
    timer.heap = heaps.remove(s.alarms, timer.heap, j)
    if queue.preempts:
        lines.withdraw(s, queue, j)
    if queue.wears and not s.servers[job.server].is_down:
        martingales.stops(s, queue.life_chance, 0.0)
        s.servers[job.server].life = s.server_alarms[job.server].key - now
        calendar.cancel(s, s.server_alarms, s.world[0].failure_timer, job.server)


@helper
def reschedule(s: Engine, k: int, now: float) -> None:
    """After any change at a queue: set its timer to when its next service will end."""
    queue, first, due = s.queues[k], s.timers[k].heap, math.inf
    if first != NONE:
        due = s.alarms[first].key
        if queue.varies:
            speed = float(tallies.at_work(queue))
            if queue.speeds and speed:
                jobs = queue.serving if queue.is_shared else queue.present
                speed = s.numbers[queue.first_speed + min(jobs, queue.speeds) - 1]
            queue.rate = speed / queue.serving
            due = now + max(0.0, due - queue.clock) / queue.rate if speed else math.inf
    calendar.set_timer(s, k, due)
    martingales.read_gauges(s, queue)
