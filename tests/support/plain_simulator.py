"""A small simulator that shares no code or design with Sojourn's, for checking combinations of features.

Every activity is a function that takes what to call when it ends, and returns how to cancel it. It reads a
model's structure with bare numbers, exponential times, `route`s, and `fcfs` or `priority`.
"""

import heapq
import itertools
import math
import random
import statistics
from collections import Counter

from sojourn import Network
from support import figures, simulate


class Queue:
    def __init__(self, world, name, keys):
        self.world, self.name, self.keys = world, name, keys
        self.line, self.working = [], {}
        self.idle = [None] * keys.get("servers", 1)  # the class that each served last
        self.updated, self.alarm = 0.0, lambda: None

    def present(self):
        return sum(visit["home"] is self for visit in self.line) + self.holders

    @property
    def holders(self):
        return self.keys.get("servers", 1) - len(self.idle)

    def setting(self, job, key, default=None):
        return self.world.model["classes"][job["class"]].get(key, self.keys.get(key, default))

    def has_room(self, job):
        return self.present() < min(
            self.setting(job, "capacity", 1e9), self.keys.get("capacity", 1e9)
        )

    def balks(self):
        chances = self.keys.get("balk", [0])
        return self.world.rng.random() < chances[min(self.present(), len(chances) - 1)]

    def admit(self):
        by_priority = self.keys.get("discipline") == "priority"
        while self.line and self.idle:
            self.start(
                max(
                    self.line,
                    key=lambda visit: by_priority * self.setting(visit["job"], "priority", 0),
                )
            )

    def start(self, visit):
        def stop():
            self.rework(lambda: self.working.pop(id(visit)))
            self.release(visit)

        rng, name = self.world.rng, visit["job"]["class"]
        visit["stop"]()
        last = self.idle.pop(self.idle.index(name) if name in self.idle else 0)
        setup = rng.expovariate(1) * self.keys.get("setup", 0) * (last != name)
        visit["starts"](self.world.now + setup)
        visit |= {"stop": stop, "left": setup + rng.expovariate(1) * self.keys.get("service", 0)}
        self.rework(lambda: self.working.update({id(visit): visit}))

    def release(self, visit):
        self.idle.append(visit["job"]["class"])
        self.admit()

    def rework(self, change):
        """Bring the work up to now, change who is in service, and set the alarm for the next to end."""
        world = self.world
        for visit in self.working.values():
            visit["left"] -= (world.now - self.updated) * self.pace()
        self.updated = world.now
        change()
        self.alarm()
        if self.working:
            first = min(self.working.values(), key=lambda visit: visit["left"])
            self.alarm = world.after(
                max(0, first["left"]) / self.pace(), lambda: self.served(first)
            )

    def pace(self):
        n = len(self.working)
        if "speed" in self.keys:
            return 1 / (1 + self.keys["speed"]["contention"] * (n - 1))
        return min(1, self.keys.get("cores", n) / n)

    def served(self, visit):
        def end(is_well):
            self.release(visit)
            visit["done"](is_well)

        self.rework(lambda: self.working.pop(id(visit)))
        stop_calls = self.world.run(self.keys.get("calls", []), visit["job"], end)
        visit["stop"] = lambda: (stop_calls(), self.release(visit))


class World:
    def __init__(self, model, seed):
        self.model, self.rng, self.now = model, random.Random(seed), 0.0
        self.events, self.order, self.saved, self.totals = [], itertools.count(), {}, Counter()
        self.queues = {
            name: [Queue(self, name, keys) for _ in range(keys.get("replicas", 1))]
            for name, keys in model["stations"].items()
        }

    def after(self, time, action):
        event = [self.now + time, next(self.order), action]
        heapq.heappush(self.events, event)
        return lambda: event.__setitem__(2, None)

    def run(self, step, job, done):
        if isinstance(step, list):
            return self.in_turn(step, job, done)
        if isinstance(step, str) or "first_free" in step:
            names = [step] if isinstance(step, str) else step["first_free"]
            return self.visit([self.rng.choice(self.queues[name]) for name in names], job, done)
        return (self.parallel if "parallel" in step else self.attempt)(step, job, done)

    def visit(self, queues, job, done):
        def leave():
            for queue in lines:
                queue.line[:] = [each for each in queue.line if each is not visit]
            stop_patience()

        def starts(time, left=math.inf):
            job["waits"].append(min(time, left) - arrived)
            self.totals[job["class"], "in time"] += time - arrived <= target
            self.totals[job["class"], "visits"] += 1

        def lost():
            starts(math.inf, self.now)
            done(False)

        arrived, roomy = self.now, [queue for queue in queues if queue.has_room(job)]
        lines, target = (
            [q for q in roomy if q.idle][:1] or roomy,
            queues[0].setting(job, "wait_target", 0),
        )
        if not lines or lines[0].balks():
            return self.after(0, lost)
        visit = {"job": job, "done": done, "home": lines[0], "stop": leave, "starts": starts}
        patience = self.rng.expovariate(1) * lines[0].setting(job, "patience", math.inf)
        stop_patience = (
            self.after(patience, lambda: (leave(), lost())) if patience < math.inf else lambda: None
        )
        for queue in lines:
            queue.line.append(visit)
        lines[0].admit()
        return lambda: (visit["stop"] is leave and starts(math.inf, self.now), visit["stop"]())

    def in_turn(self, steps, job, done):
        def go_on(is_well, rest):
            if is_well and rest:
                stop[0] = self.run(rest[0], job, lambda is_well: go_on(is_well, rest[1:]))
            else:
                stop[0] = lambda: None
                done(is_well)

        stop = [self.after(0, lambda: go_on(True, steps))]
        return lambda: stop[0]()

    def parallel(self, step, job, done):
        fates, needed = [], step.get("wait_for", len(step["parallel"]))

        def ended(i, is_well):
            del running[i]
            fates.append(is_well)
            is_lost = fates.count(False) == len(step["parallel"]) - needed + 1 and not is_well
            if is_lost or (fates.count(True) == needed and is_well):
                if step.get("cancel"):
                    stop()
                done(is_well)

        def stop():
            while running:
                running.popitem()[1]()

        for left_behind in job["attempts"]:
            left_behind.append(stop)
        running = {
            i: self.run([branch], job, lambda is_well, i=i: ended(i, is_well))
            for i, branch in enumerate(step["parallel"])
        }
        return stop

    def attempt(self, step, job, done):
        timeout, retry = step.get("timeout", {"after": 1e99}), step.get("retry", {"attempts": 1})
        self.saved[id(retry)] = min(10, self.saved.get(id(retry), 10) + retry.get("budget", 99))
        pending, running = [lambda: None], {}

        def ended(number, is_well):
            pending[0]()
            can_pay = "budget" not in retry or self.saved[id(retry)] > 1 - 1e-9
            if is_well or number == retry["attempts"] or not can_pay:
                return done(is_well)
            self.saved[id(retry)] -= 1
            pause = (
                self.rng.expovariate(1)
                * retry.get("after", 0)
                * retry.get("backoff", 1) ** (number - 1)
            )
            pending[0] = self.after(pause, lambda: begin(number + 1))
            return None

        def begin(number):
            def returned(is_well):
                del running[number]
                if number not in timed_out:
                    ended(number, is_well)

            def time_out():
                timed_out.add(number)
                if timeout.get("cancel"):
                    for stop in (running.pop(number), *left_behind):
                        stop()
                ended(number, False)

            left_behind = []
            within = job | {"attempts": [*job["attempts"], left_behind]}
            running[number] = self.run([step["do"]], within, returned)
            pending[0] = self.after(timeout["after"], time_out)

        timed_out = set()
        begin(1)
        return lambda: [stop() for stop in (pending[0], *running.values())]

    def start_job(self, name, keys):
        def done(is_well):
            self.totals[name, "finished" if is_well else "failed"] += 1
            self.totals[name, "time"] += (self.now - born) * is_well
            self.totals[name, "waited"] += sum(waits) * is_well
            if "population" in keys:
                self.after(
                    self.rng.expovariate(1 / keys["think_time"]), lambda: self.start_job(name, keys)
                )

        born, waits = self.now, []
        if "arrivals" in keys:
            self.after(self.rng.expovariate(keys["arrivals"]), lambda: self.start_job(name, keys))
        limits = {key: keys[key] for key in ("timeout", "retry") if key in keys}
        self.attempt(
            {"do": keys["route"], **limits}, {"class": name, "attempts": [], "waits": waits}, done
        )

    def run_until(self, end):
        while self.events[0][0] < end:
            time, _, action = heapq.heappop(self.events)
            for name, queues in self.queues.items():
                self.totals[name, "jobs"] += (time - self.now) * sum(
                    queue.present() for queue in queues
                )
                self.totals[name, "held"] += (time - self.now) * sum(
                    queue.holders for queue in queues
                )
            self.now = time
            if action:
                action()


def simulated(model, duration, batches=12, seed=1):
    """By result path, each figure's value in each batch after a first."""
    world, found = World(model, seed), {}
    for name, keys in model["classes"].items():
        for _ in range(keys.get("population", 1)):
            world.start_job(name, keys)
    for batch in range(batches + 1):
        world.totals.clear()
        world.run_until(world.now + (span := duration / batches))
        totals, values = world.totals, {}
        for name, keys in model["classes"].items():
            finished, failed = totals[name, "finished"], totals[name, "failed"]
            values[f"classes.{name}.throughput"] = finished / span
            values[f"classes.{name}.response_time"] = totals[name, "time"] / finished
            values[f"classes.{name}.failure_probability"] = failed / (finished + failed)
            if "wait_target" in keys:
                values[f"classes.{name}.waiting_time"] = totals[name, "waited"] / finished
                values[f"classes.{name}.service_level"] = (
                    totals[name, "in time"] / totals[name, "visits"]
                )
        for name, keys in model["stations"].items():
            servers = keys.get("servers", 1) * keys.get("replicas", 1)
            values[f"stations.{name}.jobs"] = totals[name, "jobs"] / span
            if "setup" not in keys:
                values[f"stations.{name}.utilization"] = totals[name, "held"] / span / servers
        for path, value in values.items() if batch else ():
            found.setdefault(path, []).append(value)
    return found


def assert_agrees_with_the_plain_simulator(model, duration):
    found, misses = figures(simulate(Network(**model), 0.01)), {}
    for path, batches in simulated(model, duration).items():
        mean, error = statistics.mean(batches), statistics.stdev(batches) / len(batches) ** 0.5
        if abs(found.get(path, 0) - mean) > 4 * error + 0.005 * mean + 1e-4:
            misses[path] = found[path], mean, error
    assert not misses
