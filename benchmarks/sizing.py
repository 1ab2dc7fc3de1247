"""`size` and `headroom` by simulation: their times, and `size` beside an exhaustive search."""

import random
import statistics
from functools import partial
from itertools import product

import sojourn
from benchmarks.harness import CASES, duration, once, report
from sojourn._planning.trials import Trials
from sojourn._result.targets import own_targets
from sojourn._solve import Request
from sojourn._traffic.flows import Flows

FIRST_SEED, MODELS = 100, 30
_LONG_RUN = {"precision": 0.005, "seed": 77}
_AMPLE = 60
_P99S = ["browse.p99<=300ms", "checkout.p99<=300ms"]


def random_model(seed):
    """Two to four priced stations with no product form, and a target that their fewest servers miss."""
    rng = random.Random(seed)
    stations, loads = {}, {}
    for name in "abcd"[: rng.randint(2, 4)]:
        loads[name] = rng.uniform(1, 6)
        service = {"mean": loads[name], "distribution": "lognormal", "scv": rng.choice([0.3, 1, 3])}
        stations[name] = {"service": service, "cost": rng.choice([1, 2, 3, 5])}
        if rng.random() < 0.3:
            stations[name] |= {"replicas": 1, "balance": rng.choice(["round_robin", "two_choices"])}
    *first, one, other = stations
    route = [*first, *rng.choice([[one, other], [{"parallel": [one, other]}]])]
    figure = rng.choice(["response_time", "p95"])
    network = sojourn.Network(stations, {"job": {"arrivals": 1, "route": route}})
    paths = [
        f"{k}.{'replicas' if 'replicas' in keys else 'servers'}" for k, keys in stations.items()
    ]
    ample = network.replace(dict.fromkeys(paths, _AMPLE))
    least = sojourn.solve(ample, percentiles=[95], precision=0.05).classes["job"][figure]
    target = f"job.{figure}<={least * rng.uniform(1.1, 1.5):.3g}"
    prices = {path: keys["cost"] for path, keys in zip(paths, stations.values(), strict=True)}
    return (
        network.replace({"targets": [target]}),
        prices,
        [int(load) + 1 for load in loads.values()],
    )


def verdict(network, choice, **options):
    """Whether the target is met, and whether that is clear."""
    result = sojourn.solve(network.replace(choice), method="simulation", **options)
    (target,) = result.targets
    return target["value"] <= float(target["target"].split("<=")[1]), target["met"] is not None


def least_cost(network, prices, fewest, found):
    """Of all stable choices. One is passed over if another, with no less of anything, clearly misses."""

    def cost(counts):
        return sum(price * count for price, count in zip(prices.values(), counts, strict=True))

    def with_others_ample(i, count):
        return dict(zip(prices, (*[_AMPLE] * i, count, *[_AMPLE] * len(prices)), strict=False))

    fewest = [
        next(
            n
            for n in range(least, _AMPLE)
            if rough_verdict(network, with_others_ample(i, n)) != (False, True)
        )
        for i, least in enumerate(fewest)
    ]
    spare, missing = found - cost(fewest), []
    ranges = [
        range(n, n + int(spare / price) + 1)
        for n, price in zip(fewest, prices.values(), strict=True)
    ]
    for counts in sorted(product(*ranges), key=cost, reverse=True):
        if cost(counts) >= found or any(min(map(int.__sub__, m, counts)) >= 0 for m in missing):
            continue
        choice = dict(zip(prices, counts, strict=True))
        meets, is_clear = rough_verdict(network, choice)
        if not is_clear:
            meets, is_clear = verdict(network, choice, seed=_LONG_RUN["seed"])
        if meets:
            found = cost(counts)
        elif is_clear:
            missing.append(counts)
    return found


def rough_verdict(network, choice):
    """As `verdict`, from a run that stops once it is clear."""
    flows = Flows(network.replace(choice)._model)
    request = Request.read("simulation", None, _LONG_RUN["seed"], None, None)
    trial = Trials(request, own_targets(flows)).rough(flows)
    return not trial.missed, not (trial.is_close or trial.is_promising)


def beside_exhaustive_search():
    excess, held, seconds = [], 0, []
    for seed in range(FIRST_SEED, FIRST_SEED + MODELS):
        network, prices, fewest = random_model(seed)
        spent, found = once(partial(sojourn.size, network))
        held += verdict(network, found.choice, **_LONG_RUN)[0]
        excess.append(found.cost / least_cost(network, prices, fewest, found.cost) - 1)
        seconds.append(spent)
        print(
            f"    model {seed}: {found.cost:g}, {excess[-1]:+.1%}, in {duration(spent)}", flush=True
        )
    median, exact = statistics.median(excess), sum(each == 0 for each in excess)
    report(f"Of {MODELS} sized models, those that hold in a long run", held, "all", held == MODELS)
    finding = (
        f"median {median:.1%}, worst {max(excess):.1%}; {exact} at the least; "
        f"median time {duration(statistics.median(seconds))}"
    )
    report("Their cost above the least", finding, "median within 2%", median <= 0.02)


def times():
    shop, workers, pool = (
        sojourn.load(CASES.parent / f"realistic/{name}.yaml")
        for name in ("storefront", "workers-short-and-long", "closed-pool")
    )
    busy = shop.replace({"browse.arrivals": "540/s", "checkout.arrivals": "60/s"})
    nine = [
        f"{name}.replicas"
        for name, keys in shop.to_dict()["stations"].items()
        if "replicas" in keys
    ]
    for work, call, most in (
        (
            "Nine counts of the storefront, for two p99s",
            partial(sojourn.size, busy, nine, _P99S),
            75,
        ),
        ("One count", partial(sojourn.size, workers, "workers", "email.response_time<=200ms"), 12),
        ("The storefront's headroom for two p99s", partial(sojourn.headroom, shop, _P99S), 12),
        ("A closed pool's for a p95", partial(sojourn.headroom, pool, "users.p95<=500ms"), 12),
    ):
        seconds, _ = once(call)
        report(work, duration(seconds), f"{most} s", seconds <= most)


def run():
    sojourn.solve(sojourn.example("tandem"), method="simulation", precision=0.2)  # compiles
    times()
    beside_exhaustive_search()
