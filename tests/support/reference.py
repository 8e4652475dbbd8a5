"""An independent evaluation of nested exponential models, for the property tests.

A model is a nested tuple. It becomes an absorbing Markov chain straight from the definitions,
and the chain is solved by uniformisation and repeated squaring in 150-digit decimal arithmetic.
Structures of independent parts are evaluated by listing the states of the parts. None of this uses
relsym, or the partial fractions that relsym relies on.
"""

import random
from decimal import Decimal, localcontext
from itertools import product

import numpy as np

import relsym as rs

ZERO, ONE = Decimal(0), Decimal(1)
DEAD = "dead"


def D(x):
    return Decimal(repr(float(x)))


def build(spec, unit=1):
    """The relsym model of a spec, with all times measured in ``unit``."""
    kind, *args = spec
    if kind == "exp":
        return rs.Exponential(rate=args[0] / unit)
    if kind == "erlang":
        return rs.Gamma(shape=2, rate=args[0] / unit)
    if kind == "lindley":
        return rs.Lindley3(alpha=1, beta=args[1] / unit, theta=args[0] / unit)
    if kind == "delay":
        return build(args[1], unit).delayed(args[0] * unit)
    if kind == "mix":
        return rs.Mixture([build(x, unit) for x in args[1]], weights=[args[0], ONE - D(args[0])])
    if kind == "vote":
        return rs.k_out_of_n(args[0], *[build(x, unit) for x in args[1]])
    parts, switch, dormancy = args
    switch = build(switch, unit) if isinstance(switch, tuple) else switch
    return rs.standby(*[build(x, unit) for x in parts], switch=switch, dormancy=dormancy)


def starts(spec):
    """The initial states with their probabilities."""
    kind, *args = spec
    if kind in ("exp", "erlang"):
        return [(1 if kind == "exp" else 2, ONE)]
    if kind == "lindley":
        one = D(args[0]) / (D(args[0]) + D(args[1]))
        return [(1, one), (2, 1 - one)]
    if kind == "mix":
        weights = [D(args[0]), 1 - D(args[0])]
        return [((i, s), w * p) for i, w in enumerate(weights) for s, p in starts(args[1][i])]
    parts = args[1] if kind == "vote" else _members(spec)
    combos = product(*map(starts, parts))
    return [(tuple(s for s, _ in c), np.prod([p for _, p in c])) for c in combos]


def _members(spec):
    _, parts, switch, _ = spec
    return [*parts, switch] if isinstance(switch, tuple) else parts


def moves(spec, state):
    """The transitions out of a state, with their rates."""
    kind, *args = spec
    if state == DEAD:
        return []
    if kind in ("exp", "erlang", "lindley"):
        return [(state - 1 or DEAD, D(args[0]))]
    if kind == "mix":
        inner = moves(args[1][state[0]], state[1])
        return [(DEAD if s == DEAD else (state[0], s), rate) for s, rate in inner]
    found = []
    for i, part in enumerate(args[1] if kind == "vote" else _members(spec)):
        for s, rate in moves(part, state[i]):
            after = (*state[:i], s, *state[i + 1 :])
            if kind == "vote":
                found.append((after if sum(x != DEAD for x in after) >= args[0] else DEAD, rate))
            else:
                found += _standby_move(spec, state, after, i, rate)
    return [move for move in found if move[1]]


def _standby_move(spec, before, after, i, rate):
    _, parts, switch, dormancy = spec
    running = next(n for n, s in enumerate(before) if s != DEAD)
    if i == len(parts):
        return [(after, rate)]
    if i != running:
        return [(after, rate * D(dormancy))]
    if after[i] != DEAD:
        return [(after, rate)]
    if all(s == DEAD for s in after[: len(parts)]):
        return [(DEAD, rate)]
    chance = (ONE if after[-1] != DEAD else ZERO) if isinstance(switch, tuple) else D(switch)
    return [(after, rate * chance), (DEAD, rate * (1 - chance))]


def chain(spec):
    """The initial distribution and the generator; state 0 is dead."""
    initial = starts(spec)
    states = list(dict.fromkeys([DEAD] + [s for s, _ in initial]))
    rates = {}
    for i, state in enumerate(states):
        for after, rate in moves(spec, state):
            if after not in states:
                states.append(after)
            key = i, states.index(after)
            rates[key] = rates.get(key, ZERO) + rate
    generator = np.full((len(states),) * 2, ZERO)
    for (i, j), rate in rates.items():
        generator[i, j] += rate
        generator[i, i] -= rate
    vector = np.full(len(states), ZERO)
    for state, p in initial:
        vector[states.index(state)] += p
    return vector, generator


def _solve(spec, t):
    vector, generator = chain(spec)
    fastest, halvings = max(-generator.diagonal()), 0
    while fastest * t > Decimal(2) ** (halvings - 20):
        halvings += 1
    step = t / 2**halvings
    identity = np.identity(len(vector), dtype=object) * ONE
    shifted, term, matrix = (generator + identity * fastest) * step, identity, identity
    for n in range(1, 22):
        term = term @ shifted / n
        matrix = matrix + term
    matrix = matrix * (-fastest * step).exp()
    for _ in range(halvings):
        matrix = matrix @ matrix
    vector = vector @ matrix
    return vector[1:].sum(), vector[0], vector[1:] @ generator[1:, 0]


def sides(spec, t):
    """sf, cdf and pdf at a time given as a Decimal."""
    with localcontext(prec=150, Emin=-(10**17), Emax=10**17):
        kind, *args = spec
        if kind == "delay":
            return sides(args[1], t - D(args[0])) if t >= D(args[0]) else (ONE, ZERO, ZERO)
        if kind == "mix":
            pairs = zip(*[sides(x, t) for x in args[1]], strict=True)
            return tuple(D(args[0]) * a + (1 - D(args[0])) * b for a, b in pairs)
        if kind != "vote":
            return _solve(spec, t)
        k, parts = args[0], [sides(x, t) for x in args[1]]
        sf = cdf = pdf = ZERO
        for state in product((0, 1), repeat=len(parts)):
            chances = [part[failed] for part, failed in zip(parts, state, strict=True)]
            working = state.count(0)
            sf, cdf = (sf + np.prod(chances), cdf) if working >= k else (sf, cdf + np.prod(chances))
            for i in range(len(parts)):
                if working == k and not state[i]:
                    pdf += np.prod([parts[i][2], *chances[:i], *chances[i + 1 :]])
        return sf, cdf, pdf


def mean(spec):
    """The mean time to absorption, for a model with no delays."""
    with localcontext(prec=150):
        vector, generator = chain(spec)
        known = {0: ZERO}

        def time(i):
            if i not in known:
                onward = sum(r * time(j) for j, r in enumerate(generator[i]) if j != i and r)
                known[i] = (1 + onward) / -generator[i, i]
            return known[i]

        return sum(p * time(i) for i, p in enumerate(vector))


def draw(seed):
    """A random nested spec, and the rates in it: spread over 18 orders, close, or nearly equal."""
    rng = random.Random(seed)
    rates, centre, reach = [], rng.uniform(-9, 9), rng.choice([0.5, 2, 18])

    def rate():
        if rates and rng.random() < 0.35:
            rates.append(rng.choice(rates) * (1 + rng.choice([0, 1e-15, 1e-12, 1e-9, 1e-5, 1e-2])))
        else:
            power = rng.uniform(max(-9, centre - reach), min(9, centre + reach))
            rates.append(float(f"{10**power:.{rng.choice([2, 17])}g}"))
        return rates[-1]

    def leaf():
        kind = rng.choice(["exp", "exp", "exp", "erlang", "lindley"])
        return (kind, rate(), rate()) if kind == "lindley" else (kind, rate())

    def group(depth):
        while True:
            parts = [node(depth - 1, False) for _ in range(rng.choice([2, 2, 3]))]
            switch = rng.choice([1, 1, 0.9, 0.999999, ("exp", rate())])
            spec = "standby", parts, switch, rng.choice([0, 0, 0, 0.25, 1e-6, 1])
            if len(starts(spec)) < 12 and len(chain(spec)[0]) <= 14:
                return spec
            depth -= 1

    def node(depth, free):
        kinds = ["leaf", "mix", "vote", "standby", "standby"] + ["delay"] * free
        kind = rng.choice(kinds[depth == 3 :]) if depth > 0 else "leaf"
        if kind == "delay":
            return kind, float(f"{rng.uniform(0.1, 2) / rate():.3g}"), node(depth - 1, free)
        if kind == "mix":
            return kind, rng.choice([0.5, 0.3, 1e-9]), [node(depth - 1, free) for _ in range(2)]
        if kind == "vote":
            n = rng.randint(2, 3)
            return kind, rng.randint(1, n), [node(depth - 1, free) for _ in range(n)]
        return leaf() if kind == "leaf" else group(min(depth, 2))

    return node(3, True), rates
