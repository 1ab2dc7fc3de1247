"""What textbooks and other tools call things, so that an error can name Sojourn's word."""

from collections.abc import Collection

from sojourn._words import squeezed

_THEIR_WORDS = {
    "fcfs": "fifo firstcomefirstserved firstcomefirstserve firstinfirstout",
    "ps": "processorsharing egalitarian eps rr roundrobin timesharing",
    "lcfs": "lcfspr lifopr lcfsp plcfs lcfspreemptive lcfspreemptiveresume",
    "lcfs_np": "lcfsnp lifonp nplcfs lcfsnonpreemptive",
    "delay": "is inf infinite infiniteserver infiniteservers ample think",
    "random": "siro rand ros rss randomorder serviceinrandomorder",
    "priority": "hol headofline headoftheline np npp prio fcfsprio nonpreemptive nonpreemptivepriority",
    "preemptive": "pr prs fcfspr fcfsprprio preemptiveresume preemptivepriority",
    "sjf": "spt sjn spn shortestjobfirst shortestprocessingtime",
    "srpt": "srt srtf shortestremainingtime shortestremainingprocessingtime",
    "shortest_queue": "jsq jointheshortestqueue",
    "round_robin": "rr rrobin",
    "block": "bas blockingafterservice",
}
_THEIR_KEYS = {
    "unavailable": ("shrinkage spare spares absence absenteeism", "30%"),
    "timeout": ("deadline", "1 s"),
    "cores": ("cpus vcpus", "4"),
    "autoscale": ("hpa autoscaling autoscaler", "{utilization: 70%, max: 40}"),
    "cost": ("price", "60"),
    "targets": ("slo slos sla slas objectives", "[api.p99 <= 150 ms]"),
}
_PLACES = {"targets": "at the top of the model", "timeout": "to a class or a step"}
_OURS_FOR_LIFO = "write lcfs if a newcomer interrupts the service, or else lcfs_np"
_CV = ("cv", "cov", "coefficientofvariation")
_SCV = ("cv2", "c2", "cs2", "ca2", "cvsquared")


def our_word(word: str, choices: Collection[str]) -> str | None:
    """The mend for a value that is another name for one of the choices."""
    letters = squeezed(word)
    if letters in ("lifo", "lastinfirstout", "stack") and "lcfs" in choices:
        return _OURS_FOR_LIFO
    ours = (choice for choice in choices if letters in _THEIR_WORDS.get(choice, "").split())
    return next((f"here that is called {choice}" for choice in ours), None)


def our_key(key: str, known: Collection[str]) -> str | None:
    """The mend for another trade's key. To offer scv for cv as a typo would mislead."""
    for ours, (theirs, example) in _THEIR_KEYS.items():
        if squeezed(key) in theirs.split():
            where = "" if ours in known else ", and belongs " + _PLACES.get(ours, "to a station")
            return f"here that is called {ours}{where}, as in {ours}: {example}"
    letters = squeezed(key).removeprefix("arrival").removeprefix("service")
    if letters not in (*_CV, *_SCV):
        return None
    if "scv" in known or "arrival_scv" in known:
        example = f"{'scv' if 'scv' in known else 'arrival_scv'}: 0.25"
    elif "service" in known:
        example = "service: {mean: 20 ms, scv: 0.25}"
    else:
        return None
    return f"give scv, the square of the coefficient of variation: for a cv of 0.5, write {example}"
