"""The cycle time of N users who alternate between a delay T and a station of demand D.

With c servers this is the machine-repair model. Its normalization constant splits into the states
in which a server is free and the rest:

    G(N) = (T + D)^N / N! · Binomial(c - 1; N, D / (T + D)) + c^c / c! · (D / c)^N · e^a · Poisson(N - c; a)

with a = cT / D and both distributions cumulative. The throughput is G(N - 1) / G(N) (Buzen, 1973).
As incomplete beta and gamma functions they cost the same at any N, and are smooth in N and c, which
lets a fit move through fractions of a server.
"""

import math

import numpy as np

from sojourn._arrays import Floats

_UNDERFLOW = 1e-200
_TERMS = 8
_FEWEST_STATES, _MOST_STATES = 100, 4000


def cycle_time(users: Floats, delay: Floats, demand: Floats, servers: Floats) -> Floats:
    """N / X. The arguments broadcast, and `users` and `servers` are at least 1."""
    users, delay, demand, servers = np.broadcast_arrays(users, delay, demand, servers)
    share = np.minimum(demand / (delay + demand), 1 - 1e-12)
    with np.errstate(all="ignore"):
        fewer, full = _log_stretch(np.stack((users - 1, users)), share, servers)
    cycle: Floats = (delay + demand) * np.exp(full - fewer)
    return cycle


def _log_stretch(users: Floats, share: Floats, servers: Floats) -> Floats:
    """log G(N), over what it would be if nobody queued. `share` is D / (T + D)."""
    from scipy.special import betainc, gammaln

    beyond = np.maximum(users - servers + 1, 1e-300)
    some_free = np.log(betainc(beyond, servers, 1 - share))
    all_busy = (
        gammaln(users + 1)
        - gammaln(servers + 1)
        + servers * np.log(servers)
        + users * np.log(share / servers)
        + _log_exponential_sum(beyond, servers * (1 - share) / share)
    )
    return np.where(users - servers + 1 > 0, np.logaddexp(some_free, all_busy), 0.0)


def _log_exponential_sum(terms: Floats, a: Floats) -> Floats:
    """log of the sum of a^k / k! over k < terms, which is e^a Γ(terms, a) / Γ(terms)."""
    from scipy.special import gammaincc, gammaln

    direct = gammaincc(terms, a)
    if (direct > _UNDERFLOW).all():
        return np.asarray(a + np.log(direct))
    fraction = a - terms + 2 * _TERMS + 1  # Legendre's continued fraction, quick so far out
    for k in range(_TERMS, 0, -1):
        fraction = a - terms + 2 * k - 1 - k * (k - terms) / fraction
    far = terms * np.log(a) - gammaln(terms) - np.log(np.abs(fraction))
    return np.where(direct > _UNDERFLOW, a + np.log(direct), far)


def gradual_cycle_time(
    users: Floats,
    delay: Floats,
    demand: Floats,
    contention: Floats,
    coherency: Floats,
    room: Floats,
) -> Floats:
    """N / X where n jobs at the station each take s(n) times as long as one (Gunther, 2007):

        s(n) = 1 + contention (n - 1) + coherency n (n - 1)

    At most `room` are served together. The number there is a birth-death chain, in which
    p(n + 1) / p(n) is (N - n) / T over the rate of service with n + 1.
    Many states are summed at nodes spaced as the spread of a binomial is, so about √N are enough.
    """
    fewer = np.floor(users)
    if (part := users - fewer).any():
        law = delay, demand, contention, coherency, room
        below, above = (gradual_cycle_time(count, *law) for count in (fewer, fewer + 1))
        return np.asarray(below + part * (above - below))
    most = float(users.max())
    nodes = math.ceil(min(2 * most + 1, _FEWEST_STATES + 4 * math.sqrt(most), _MOST_STATES))
    total, delay, demand, contention, coherency, room = (
        np.asarray(each)[..., None] for each in (users, delay, demand, contention, coherency, room)
    )

    def rate(present: Floats) -> Floats:
        n = np.minimum(present, room)
        return np.asarray(n / demand / (1 + np.maximum(n - 1, 0) * (contention + coherency * n)))

    n = (total * np.sin(np.linspace(0, np.pi / 2, nodes)) ** 2).round()
    gaps = np.diff(n, prepend=-1, append=total + 1)
    middle = np.maximum(n - (gaps[..., :-1] - 1) / 2, 1)
    ratios = (total - middle + 1) / np.maximum(delay, 1e-12 * demand) / rate(middle)
    logs = (gaps[..., :-1] * np.log(ratios)).cumsum(axis=-1)
    chances = np.exp(logs - logs.max(axis=-1, keepdims=True)) * (gaps[..., :-1] + gaps[..., 1:])
    return np.asarray(users * chances.sum(axis=-1) / (chances * rate(n)).sum(axis=-1))
