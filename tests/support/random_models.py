"""Seeded random product-form models, with rational numbers so that the oracle can read them."""

import random
from fractions import Fraction

from sojourn import Network
from sojourn._model.records import DISCIPLINES
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import saturation
from support.oracle import Enumeration, speed

BALANCES = ["random", "random", "round_robin", "round_robin", "shortest_queue", "two_choices"]


def fraction(rng, zero=0.0):
    return (
        Fraction(0) if rng.random() < zero else Fraction(rng.randint(1, 12), rng.choice([2, 4, 10]))
    )


def station(rng, pools):
    kind = rng.choice(
        ["fcfs", "ps", "lcfs", "delay", *(["pool", "pool", "speed"] if pools else [])]
    )
    if kind == "pool":
        return {"discipline": rng.choice(["fcfs", "ps", "lcfs"]), "servers": rng.randint(2, 4)}
    if kind == "speed":
        speeds = [1 + fraction(rng) / 3 for _ in range(rng.randint(1, 4))]
        return {"discipline": rng.choice(["fcfs", "ps"]), "speed": speeds}
    return {"discipline": kind}


def routing(rng, stops, leaves):
    """Rows for each (station, class): a ring through them all, and a few links besides."""
    rows = {}
    for i, (source, job_class) in enumerate(stops):
        targets = dict.fromkeys(
            [stops[(i + 1) % len(stops)], *rng.choices(stops, k=rng.randint(0, 2))]
        )
        weights = [rng.randint(1, 4) for _ in targets]
        total = sum(weights) + (rng.randint(1, 4) if leaves else 0)
        rows.setdefault(job_class, {})[source] = {
            s if c == job_class else f"{s}@{c}": Fraction(weight, total)
            for (s, c), weight in zip(targets, weights, strict=True)
        }
    return rows


def chain(rng, name, names, *, is_open, most_jobs, switching):
    visited = rng.sample(names, rng.randint(1, len(names)))
    if is_open:
        load = {"arrivals": {visited[0]: fraction(rng)}}
    else:
        load = {"population": rng.randint(0, most_jobs), "think_time": fraction(rng, zero=0.5)}
    way = rng.choice(["route", "visits", "routing", *(["switching"] if switching else [])])
    if way == "route":
        return {name: load | {"route": visited + rng.choices(visited, k=rng.randint(0, 2))}}
    if way == "visits":
        return {name: load | {"visits": {s: fraction(rng) for s in visited}}}
    stops = [(s, name) for s in visited]
    if way == "switching":
        stops += [
            (s, f"{name}_later") for s in rng.sample(names, rng.randint(1, min(2, len(names))))
        ]
    if is_open:
        load["arrivals"] |= {rng.choice(visited): fraction(rng)}
    classes = {c: {"routing": rows} for c, rows in routing(rng, stops, is_open).items()}
    classes[name] |= load
    return classes


def product_form(
    seed, closed=(1, 2), opened=(0, 0), *, pools=True, most_jobs=3, switching=True, zero=0.1
):
    """A model with a number of closed and of open classes from each range; open load is light."""
    rng = random.Random(seed)
    stations = {f"s{k}": station(rng, pools) for k in range(rng.randint(1, 3))}
    classes = {}
    for prefix, counts in (("closed", closed), ("open", opened)):
        for c in range(rng.randint(*counts)):
            classes |= chain(
                rng,
                f"{prefix}{c}",
                list(stations),
                is_open=prefix == "open",
                most_jobs=most_jobs,
                switching=switching,
            )
    common = {name: fraction(rng, zero) for name in stations}
    for keys in classes.values():
        keys["service"] = {
            name: fraction(rng, zero)
            if stations[name]["discipline"] in ("ps", "delay")
            else common[name]
            for name in stations
        }
    model = {"stations": stations, "classes": classes}
    oracle = Enumeration(model)
    for name in oracle.population:
        if not any(demand for place, demand in oracle.demand.items() if place[0] == name):
            classes[name]["think_time"] = Fraction(1)
    heaviest = max(oracle.load[name] / min(4, speed(keys, 9)) for name, keys in stations.items())
    for name in oracle.rate if heaviest else ():
        rates = classes[name]["arrivals"]
        classes[name]["arrivals"] = {s: rate / (3 * heaviest) for s, rate in rates.items()}
    return model


def never_starving(model):
    """Give think time where a job might otherwise return straight to the top of an lcfs stack."""
    if any(station["discipline"] == "lcfs" for station in model["stations"].values()):
        for keys in model["classes"].values():
            if "population" in keys:
                keys["think_time"] = keys["think_time"] or Fraction(1, 2)
    return model


def steps(rng, names, depth=2):
    """One or two steps: visits, repeats, and at the top the journey of the class `sub`."""

    def step():
        kind = rng.choice(["visit", "visit", "times", "as"][: 2 + depth])
        if kind == "times":
            return {"do": steps(rng, names, depth - 1), "times": rng.choice([0.3, 1.5, 2])}
        return {"as": "sub"} if kind == "as" else rng.choice(names)

    return [step() for _ in range(rng.randint(1, 2))]


def services(seed):
    """A product-form model with steps, random replicas, and calls from two tiers that never wait."""
    rng = random.Random(seed)
    stations = {
        f"s{k}": station(rng, pools=True)
        | {"service": fraction(rng), "replicas": rng.randint(1, 3)}
        for k in range(rng.randint(1, 3))
    }
    names, loads = list(stations), rng.choice(["c", "cc", "o", "co"])
    for tier in ("inner", "outer"):
        size = {"discipline": "delay"} if "o" in loads else {"servers": 16}
        time = {"mean": fraction(rng), "scv": rng.choice([0, 1, 2])}
        calls = steps(rng, list(stations), 1 + (tier == "outer"))
        stations[tier] = size | {"service": time, "calls": calls}
    rows = routing(rng, [(name, "sub") for name in names], leaves=True)["sub"]
    classes = {"sub": rng.choice([{"routing": rows}, {"route": steps(rng, names, 1)}])}
    for index, kind in enumerate(loads):
        load = {"population": rng.randint(1, 4), "think_time": fraction(rng)}
        route = [*steps(rng, list(stations)), "outer", {"do": {"as": "sub"}, "times": 0.5}]
        classes[f"c{index}"] = (load if kind == "c" else {"arrivals": 1}) | {"route": route}
    model = {"stations": stations, "classes": classes}
    if "o" in loads:
        busiest = saturation(Flows(Network(**model)._model)).max()
        classes[f"c{len(loads) - 1}"]["arrivals"] = 0.4 / (float(busiest) or 1)
    return model


def unruly(seed):
    """A small model with any discipline, phases, capacities, blocking, patience and priorities."""
    rng = random.Random(seed)
    is_open = rng.random() < 0.6
    stations = {}
    for name in "abc"[: rng.randint(1, 3 - is_open)]:
        discipline = rng.choice(["fcfs", "fcfs", "ps", "lcfs", "delay", "priority", "preemptive"])
        keys = stations[name] = {"discipline": discipline}
        if discipline != "delay":
            keys |= rng.choice([{}, {"servers": 2}, {"speed": [1, 1.5, 1.2]}])
        if is_open or (name != "a" and rng.random() < 0.5):
            keys["capacity"] = rng.randint(keys.get("servers", 1), 3)
            keys["when_full"] = rng.choice(["drop", "block"]) if is_open else "block"
        if is_open and discipline in ("fcfs", "priority") and rng.random() < 0.5:
            keys["patience"] = fraction(rng)
    classes = {}
    for index in range(rng.randint(1, 2)):
        visited = rng.sample(list(stations), rng.randint(1, len(stations)))
        keys = classes[f"c{index}"] = {"priority": index}
        keys["service"] = {
            name: {"mean": fraction(rng), "scv": rng.choice([1, 1, 1, 0.5, 2])} for name in stations
        }
        if is_open:
            keys |= {
                "arrivals": {visited[0]: fraction(rng) / 4},
                "arrival_scv": rng.choice([1, 1, 0.5]),
            }
        else:
            keys |= {"population": rng.randint(1, 2), "think_time": fraction(rng)}
        stops = [(name, f"c{index}") for name in visited]
        keys |= rng.choice(
            [{"route": visited}, {"routing": routing(rng, stops, is_open)[f"c{index}"]}]
        )
    return {"stations": stations, "classes": classes}


def random_time(rng, mean, plain=0.5):
    """Exponential with that probability, and else of any shape."""
    if rng.random() < plain:
        return mean
    shapes = [{"scv": scv} for scv in (0, 0, 0.5, 2)]
    shapes += [{"distribution": name, "scv": 0.25} for name in ("normal", "uniform", "lognormal")]
    return {"mean": mean} | rng.choice(shapes)


def some(rng, share, **keys):
    return {key: value for key, value in keys.items() if rng.random() < share}


def any_station(rng, share):
    """Each key that its discipline allows is there with about that probability."""
    discipline = rng.choice(["fcfs"] * 6 + list(DISCIPLINES))
    keys = {"discipline": discipline, "service": random_time(rng, rng.choice([0.5, 1, 1, 1, 0]))}
    if discipline == "delay":
        return keys | some(rng, share, capacity=3, replicas=2)
    keys |= rng.choice([{}, {}, {}, {"servers": 2}, {"servers": 3}, {"speed": [1, 1.5]}])
    if rng.random() < 2 * share:
        keys |= {"replicas": rng.randint(2, 3), "balance": rng.choice(BALANCES)}
    if rng.random() < 1.5 * share:
        limit = "capacity" if "speed" in keys else rng.choice(["capacity", "waiting_room"])
        keys[limit] = rng.randint(0, 2) + keys.get("servers", 1) * (limit == "capacity")
        keys |= some(rng, share, when_full="block")
    if "speed" in keys:
        return keys
    failures = {"every": random_time(rng, 8, 0.8), "repair": random_time(rng, 1)}
    keys |= some(rng, share, failures=failures)
    if discipline not in ("ps", "lcfs"):
        failures |= some(rng, 0.5, **{"while": "busy"})
        keys |= some(rng, share, patience=random_time(rng, 2))
        keys |= some(rng, 0.5, wait_target=rng.choice([0, 0.7]))
    if discipline not in ("ps", "lcfs", "preemptive", "srpt"):
        least = 2 if keys.keys().isdisjoint(("capacity", "waiting_room")) else 1
        keys |= some(rng, share / 2, batch=rng.choice([least, {"min": 1, "max": 3}]))
    return keys


def any_load(rng, share):
    if rng.random() < 0.3:
        keys = {"population": rng.randint(1, 4), "think_time": rng.choice([0, 1, 3, 3])}
    else:
        gaps = {"distribution": rng.choice(["gamma", "normal", "uniform"]), "scv": 0.25}
        keys = {"arrivals": rng.choice([0.15, 0.3])}
        keys |= some(rng, share, arrival_gaps=gaps, batch=rng.choice([2, {1: 0.5, 4: 0.5}]))
    retry = {"attempts": 3, "after": random_time(rng, rng.choice([0, 2]))}
    return keys | some(rng, share * ("arrivals" in keys), retry=retry) | some(rng, 0.5, priority=1)


def lone_queue(seed):
    """One queue with any keys, perhaps between delays or calling one: the ground of the formulas."""
    rng = random.Random(seed)
    queue = any_station(rng, 0.2)
    stations = {"q": queue, "d": {"discipline": "delay", "service": random_time(rng, 1)}}
    if queue["discipline"] != "ps" and "speed" not in queue and rng.random() < 0.2:
        queue |= {"service": 0, "calls": ["d"]}
    classes = {}
    for index in range(rng.choice([1, 1, 2])):
        ways = [{"route": route} for route in (["q"], ["q"], ["q"], ["d", "q"], ["q", "d"])]
        way = rng.choice([*ways, {"routing": {"d": {"q": 0.6}}}, {"visits": {"q": 0.6, "d": 1}}])
        load = any_load(rng, 0.12)
        if "routing" in way:
            load = {"arrivals": {"d": 0.4}}
        own = some(rng, 0.3, service={"d" if "calls" in queue else "q": random_time(rng, 0.7)})
        classes[f"c{index}"] = load | way | own
    return {"stations": stations, "classes": classes}


def cramped(seed):
    """Up to three small stations, many of them delays, which open and closed jobs can fill."""
    rng = random.Random(seed)

    def station():
        discipline = rng.choice(["delay", "delay", "fcfs", "ps", "lcfs", "priority", "preemptive"])
        keys = {"discipline": discipline, "service": rng.choice([0.5, 1, {"mean": 1, "scv": 0.5}])}
        if discipline != "delay":
            keys["servers"] = rng.randint(1, 3)
        if rng.random() < 0.5:
            keys["capacity"] = keys.get("servers", 1) + rng.randint(0, 2)
            keys["when_full"] = rng.choice(["drop", "block"])
        return keys

    def job_class():
        load = rng.choice([{"population": rng.randint(1, 3), "think_time": 1}, {"arrivals": 0.3}])
        route = rng.sample(list(stations), rng.randint(1, len(stations)))
        return load | {"route": route, "priority": rng.randint(0, 1)}

    stations = {name: station() for name in "abc"[: rng.randint(1, 3)]}
    return {"stations": stations, "classes": {c: job_class() for c in "xy"[: rng.randint(1, 2)]}}


def any_steps(rng, names, depth=2, journeys=("sub",)):
    def step():
        kind = rng.choice(["visit"] * 4 + ["times", "parallel", "choice", "as"] * (depth > 0))
        if kind == "times":
            body = any_steps(rng, names, depth - 1, journeys)
            return {"do": body, "times": rng.choice([0.01, 0.3, 1.5, 2])}
        if kind == "parallel":
            branches = [any_steps(rng, names, depth - 1, journeys) for _ in range(2)]
            return {"parallel": branches} | some(rng, 0.3, copies=2, wait_for=1)
        if kind == "choice" and len(names) > 1:
            return {rng.choice(["round_robin", "shortest_queue"]): rng.sample(names, 2)}
        return {"as": journeys[0]} if kind == "as" and journeys else rng.choice(names)

    return [step() for _ in range(rng.randint(1, 2))]


def anything(seed):
    """Every key and step, in any mixture. It may well be overloaded, or deadlock."""
    rng = random.Random(seed)
    share, names = rng.choice([0.05, 0.15, 0.3]), list("qrs"[: rng.randint(1, 3)])
    stations = {name: any_station(rng, share) for name in names}
    for index, keys in enumerate(list(stations.values())[:-1]):
        if keys["discipline"] != "ps" and "speed" not in keys and rng.random() < 0.4:
            keys["calls"] = any_steps(rng, names[index + 1 :], 1, ())
    classes = {}
    for index in range(rng.randint(1, 2)):
        load = any_load(rng, share)
        if "arrivals" in load:
            load["arrivals"] /= 3
        classes[f"c{index}"] = load | {"route": ["q", *any_steps(rng, names, rng.randint(0, 2))]}
    if "'as'" in str(classes):
        classes["sub"] = {"route": any_steps(rng, names, 1, ()), "priority": 2}
    return {"stations": stations, "classes": classes}


def open_services(seed):
    """Exponential queues in open product form, whose percentiles may be known end to end."""
    rng = random.Random(seed)
    stations = {
        name: {"service": rng.choice([0.5, 0.8, 1])}
        | some(rng, 0.25, servers=2, replicas=2, wait_target=0.5)
        | some(rng, 0.1, discipline=rng.choice(["random", "lcfs_np", "priority"]))
        for name in "qrs"
    }
    names = rng.sample(list(stations), 3)
    stations["d"] = {"discipline": "delay", "service": random_time(rng, 1, 0.3)}
    stations["d"]["calls"] = rng.choice([[], names[1:2], [{"do": names[1], "times": 0.5}]])
    classes = {"sub": {"route": names[2:]}}
    for index in range(rng.randint(1, 2)):
        route = [names[0], "d", {"as": "sub"}]
        route = [rng.choice([each, each, {"do": each, "times": 0.6}]) for each in route]
        load = {"arrivals": 0.35} if rng.random() < 0.8 else {"population": 3, "think_time": 3}
        classes[f"c{index}"] = load | {"route": route if not index else rng.sample(route, 2)}
    return {"stations": stations, "classes": classes}


def any_attempt(rng):
    timeout = {"after": rng.choice([1, 2, 5]), "cancel": rng.random() < 0.7}
    retry = {"attempts": 3, "after": random_time(rng, 1)} | some(rng, 0.5, backoff=2, budget=0.2)
    return (
        {"timeout": timeout} | some(rng, 0.5, retry=retry)
        if rng.random() < 0.8
        else {"retry": retry}
    )


def stressed(seed):
    """As `anything`, with timeouts, cancelling, shared speeds and classes' capacities too."""
    model, rng = anything(seed), random.Random(f"stressed {seed}")

    def wrapped(step):
        if isinstance(step, list):
            step = list(map(wrapped, step))
        elif isinstance(step, dict) and "parallel" in step:
            step = step | {"parallel": [wrapped(each) for each in step["parallel"]]}
            step |= some(rng, 0.6, cancel=True, wait_for=1)
        return {"do": step} | any_attempt(rng) if rng.random() < 0.2 else step

    for keys in model["stations"].values():
        if "calls" in keys:
            keys["calls"] = wrapped(keys["calls"])
        if keys.get("servers", 1) > 1 and keys["discipline"] != "ps" and "batch" not in keys:
            keys |= rng.choice(
                [{}, {"cores": 1}, {"speed": {"contention": 0.3}}, {"speed": [1, 1.2]}]
            )
    can_shed = model["stations"]["q"].keys().isdisjoint(("capacity", "waiting_room"))
    for name, keys in model["classes"].items():
        keys["route"] = wrapped(keys["route"])
        if name != "sub":
            keys |= any_attempt(rng) if rng.random() < 0.5 else {}
            keys |= some(rng, 0.3 * can_shed, capacity={"q": rng.randint(1, 3)})
    return model


def shared_queue(seed):
    """One exponential queue with shared speed, balking, or classes that have capacities of their own."""
    rng = random.Random(seed)
    queue = {
        "servers": rng.randint(2, 5),
        "service": 1,
        "discipline": rng.choice(["fcfs", "fcfs", "random"]),
    }
    queue |= rng.choice([{}, {"cores": 2}, {"speed": {"contention": 0.2, "coherency": 0.02}}])
    queue |= some(rng, 0.3, capacity=7, patience=2, replicas=2, wait_target=0.5)
    queue |= some(rng, 0.4, balk=rng.choice([[0, 0, 0.3, 0.6, 1], [0.1, 0.2, 0.5]]))
    loads = [
        {"arrivals": rng.choice([0.4, 0.7])} | some(rng, 0.5, capacity=rng.randint(1, 6))
        for _ in "ab"
    ]
    if rng.random() < 0.2:
        loads = [{"population": 6, "think_time": 2} | some(rng, 0.5, capacity=4)]
    return {"stations": {"q": queue}, "classes": {f"c{i}": load for i, load in enumerate(loads)}}


def staffed(seed):
    """As `stressed`, with first_free, balking, setups, and classes' own patience and wait targets."""
    model, rng = stressed(seed), random.Random(f"staffed {seed}")
    model["stations"] |= {
        name: {"servers": rng.randint(1, 3), "service": rng.choice([0.2, 0.6])}
        | some(rng, 0.3, waiting_room=rng.randint(0, 2), patience=1, balk=[0, 0.2, 0.7], replicas=2)
        | some(rng, 0.2, failures={"every": 20, "repair": 1}, wait_target=0.3)
        | rng.choice(
            [
                {"discipline": each}
                for each in ("fcfs", "priority", "preemptive", "random", "lcfs_np")
            ]
            + [{"setup": 0.2}, {"setup": {"mean": 0.1, "scv": 0}, "discipline": "priority"}]
        )
        for name in "xyz"
    }
    for name, keys in model["classes"].items():
        step = {"first_free": rng.sample("xyz", rng.randint(1, 3))}
        step = {"do": step} | any_attempt(rng) if rng.random() < 0.3 else step
        keys["route"] = rng.sample([keys["route"], step], 2)
        keys |= some(rng, 0.3, wait_target={"y": 0.5})
        keys |= some(rng, 0.3 * ("arrivals" in keys and name != "sub"), patience={"x": 0.5})
    return model
