"""Random repaired systems, and their answers from a chain in which every unit is told apart.

Nothing of relsym is used for the answers. The long run and the mean are exact fractions, and the
chances at a time are FLINT's matrix exponential, with its error bound.
"""

import random
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import permutations, product

from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

import relsym as rs

ONE = Fraction(1)


def stages(law):
    """The chance of each first stage, and for each stage its rate and the next."""
    kind, rate = law
    return {
        "exponential": ({0: ONE}, [(rate, None)]),
        "erlang": ({0: ONE}, [(rate, 1), (rate, None)]),
        "lindley": ({0: 1 / (1 + rate), 1: rate / (1 + rate)}, [(rate, 1), (rate, None)]),
        "mixture": ({0: ONE / 4, 1: ONE * 3 / 4}, [(rate, None), (rate / 50, None)]),
    }[kind]


def lifetime(law):
    kind, rate = law
    if kind == "mixture":
        return rs.Mixture([rs.Exponential(rate=rate / n) for n in (1, 50)], [0.25, 0.75])
    if kind == "lindley":
        return rs.Lindley(theta=rate)
    return rs.Gamma(shape=2, rate=rate) if kind == "erlang" else rs.Exponential(rate=rate)


@dataclass
class Plant:
    """A tree of ("vote", k, parts), ("standby", parts, success, dormancy, switch), ("load", k,
    units, loads) and units, which are numbers. A pool has places, spares and a dormancy."""

    tree: object = None
    lives: list = field(default_factory=list)
    repairs: list = field(default_factory=list)
    crews: int | None = None
    pool: tuple | None = None
    shock: tuple | None = None

    def model(self):
        def build(node):
            if isinstance(node, int):
                return lifetime(self.lives[node]).named(f"u{node}")
            if node[0] == "vote":
                return rs.k_out_of_n(node[1], *map(build, node[2]))
            if node[0] == "load":
                return rs.load_sharing(node[1], build(node[2][0]), n=len(node[2]), loads=node[3])
            _, parts, success, dormancy, switch = node
            switch = success if switch is None else build(switch)
            return rs.standby(*map(build, parts), switch=switch, dormancy=dormancy)

        system = build(self.tree)
        if self.pool:
            places, spares, dormancy = self.pool
            system = system.improve(rs.Pool(len(spares), dormancy), [f"u{i}" for i in places])
        if self.shock:
            system = rs.common_cause(
                system, on=[f"u{i}" for i in self.shock[0]], beta=self.shock[1]
            )
        repairs = {f"u{i}": lifetime(law) for i, law in enumerate(self.repairs) if law}
        repairs = {name: law for name, law in repairs.items() if name in system.names}
        return rs.Repairable(system, repairs, self.crews)

    def groups(self, node):
        """The standby groups, the inner ones first."""
        if isinstance(node, int) or node[0] == "load":
            return []
        inner = [x for part in node[2 if node[0] == "vote" else 1] for x in self.groups(part)]
        return [*inner, node] if node[0] == "standby" else inner


def draw(seed, orders=12):
    rng, plant = random.Random(seed), Plant()
    scale = Fraction(10) ** rng.randint(-3, 3)

    def law(failing):
        power = -rng.choice([0, 1, rng.randint(0, orders)]) if failing else rng.randint(-1, 0)
        kinds = ["exponential"] * (5 if failing else 9) + ["erlang", "lindley", "mixture"]
        return rng.choice(kinds), scale * rng.randint(1, 9) * Fraction(10) ** power

    def units(count, like=None):
        first = len(plant.lives)
        life, repair = like or (law(True), law(False) if rng.random() < 0.9 else None)
        plant.lives += [life] * count
        plant.repairs += [repair] * count
        return list(range(first, first + count))

    def some(count):
        return units(count) if rng.random() < 0.5 else [units(1)[0] for _ in range(count)]

    def group(size):
        kind = rng.choice(["vote", "standby", "load", "twins", "pool", "shock", "shared"])
        dormancy, k = rng.choice([0, 0, ONE / 3, 1]), rng.randint(1, size)
        if kind == "standby":
            parts, switch = some(size), units(1)[0] if size < 3 and rng.random() < 0.3 else None
            if size == 2 and switch is None and rng.random() < 0.3:
                parts[0] = "vote", rng.randint(1, 2), [parts[0], *units(1)]
            return (
                "standby",
                parts,
                rng.choice([1, ONE * 9 / 10]) if switch is None else 1,
                dormancy,
                switch,
            )
        if kind == "load":
            return "load", k, units(size), [rng.randint(2, 5) * ONE / 2 + i for i in range(size)]
        if kind == "twins" and not plant.lives:
            pair = some(2)
            twin = [units(1, (plant.lives[i], plant.repairs[i]))[0] for i in pair]
            inner = ("vote", min(k, 2), pair), ("vote", min(k, 2), twin)
            if rng.random() < 0.4:
                inner = [("standby", own, 1, dormancy, None) for own in (pair, twin)]
            return "vote", rng.randint(1, 2), list(inner)
        if kind == "shared":
            a, b, c = some(3)
            return (
                "vote",
                1,
                [("vote", 2, [a, b]), ("vote", 2, [a, c]), ("vote", 2, [b, c])][: k + 1],
            )
        if kind == "pool" and not plant.pool and not plant.shock:
            like = units(2 + rng.randint(1, 2) if size > 2 else 3)
            plant.pool = like[:2], like[2:], dormancy
            return (
                "vote",
                min(k, 2),
                [like[0], ("vote", 2, [like[1], *units(1)]) if size > 2 else like[1]],
            )
        if kind == "shock" and not plant.pool and not plant.shock:
            life = "exponential", law(True)[1]
            struck = [i for _ in range(size) for i in units(1, (life, law(False)))]
            struck = struck if rng.random() < 0.5 else units(size, (life, law(False)))
            plant.shock = struck, rng.choice([ONE / 10, ONE / 1000])
            return (
                ("vote", k, struck)
                if rng.random() < 0.7
                else ("standby", struck, 1, dormancy, None)
            )
        return "vote", k, some(size)

    plant.tree = group(rng.randint(2, 3))
    if len(plant.lives) < 4 and rng.random() < 0.5:
        plant.tree = (
            "vote",
            rng.randint(1, 2),
            [plant.tree, group(2) if len(plant.lives) < 3 else units(1)[0]],
        )
    plant.crews = rng.choice([None, 1, 1, 2])
    return plant


class TooLarge(Exception):
    pass


class Reference:
    """A state has each unit's stage, the queue for the crews, each group's branch in service, the
    unit in each place of the pool, and the queue of the empty places."""

    def __init__(self, plant, most=130):
        self.plant, self.groups = plant, plant.groups(plant.tree)
        self.places, self.spares, self.dormancy = plant.pool or ([], [], 0)
        self.start, self.flows = {}, {}
        firsts = [stages(law)[0].items() for law in plant.lives]
        for choice in product(*firsts):
            state = (
                tuple(("up", i) for i, _ in choice),
                (),
                (0,) * len(self.groups),
                tuple(self.places),
                (),
            )
            chance = ONE
            for _, p in choice:
                chance *= p
            self.start[state] = chance
        self.states = list(self.start)
        for state in self.states:
            self.flows[state] = row = {}
            for rate, after in self.events(state):
                for chance, end in self.settle(state, after):
                    if rate * chance and end != state:
                        row[end] = row.get(end, 0) + rate * chance
            self.states += [end for end in row if end not in self.states]
            if len(self.states) > most:
                raise TooLarge
        self.up = {s for s in self.states if self.works(plant.tree, s)}

    def works(self, node, state):
        if isinstance(node, int):
            unit = state[3][self.places.index(node)] if node in self.places else node
            return unit is not None and state[0][unit][0] == "up"
        if node[0] == "standby":
            return self.works(node[1][state[2][self.groups.index(node)]], state)
        return sum(self.works(part, state) for part in node[2]) >= node[1]

    def speeds(self, node, state, speed):
        if isinstance(node, int):
            return {node: speed}
        if node[0] == "load":
            failed = sum(not self.works(unit, state) for unit in node[2])
            return dict.fromkeys(node[2], speed * node[3][min(failed, len(node[3]) - 1)])
        if node[0] == "vote":
            return {u: s for part in node[2] for u, s in self.speeds(part, state, speed).items()}
        found = {} if node[4] is None else {node[4]: speed}
        for i, part in enumerate(node[1]):
            serving = i == state[2][self.groups.index(node)]
            found |= self.speeds(part, state, speed if serving else speed * node[3])
        return found

    def failed(self, state, units):
        status, queue = list(state[0]), list(state[1])
        for unit in units:
            status[unit] = ("down", None)
            queue += [unit] if self.plant.repairs[unit] else []
        return tuple(status), tuple(queue), *state[2:]

    def events(self, state):
        plant, speeds = self.plant, self.speeds(self.plant.tree, state, 1)
        for unit in [*self.places, *self.spares]:
            speeds[unit] = 1 if unit in state[3] else self.dormancy
        struck, beta = plant.shock or ([], 0)

        def put(unit, new):
            return (*state[0][:unit], new, *state[0][unit + 1 :]), *state[1:]

        for unit, (what, stage) in enumerate(state[0]):
            if what == "up":
                rate, to = stages(plant.lives[unit])[1][stage]
                rate *= speeds.get(unit, 0) * (1 - beta * (unit in struck))
                yield rate, self.failed(state, [unit]) if to is None else put(unit, ("up", to))
            elif what == "repair":
                rate, to = stages(plant.repairs[unit])[1][stage]
                if to is not None:
                    yield rate, put(unit, ("repair", to))
                for first, p in stages(plant.lives[unit])[0].items() if to is None else ():
                    yield rate * p, put(unit, ("up", first))
        orders = list(permutations(u for u in struck if state[0][u][0] == "up"))
        for order in orders if struck else ():
            yield beta * plant.lives[struck[0]][1] / len(orders), self.failed(state, order)

    def settle(self, before, state):
        outcomes = list(self.refill(state))
        for group in self.groups:
            outcomes = [(p * q, b) for p, a in outcomes for q, b in self.change(group, before, a)]
        return [(p * q, b) for p, a in outcomes for q, b in self.serve(a)]

    def refill(self, state):
        status, queue, serving, filled, empty = state
        lost = [i for i, unit in enumerate(filled) if unit is not None and status[unit][0] != "up"]
        filled, empty = [None if i in lost else u for i, u in enumerate(filled)], (*empty, *lost)
        ready = [
            u for u in [*self.places, *self.spares] if status[u][0] == "up" and u not in filled
        ]
        if not (empty and ready):
            yield ONE, (status, queue, serving, tuple(filled), empty)
        for unit in ready if empty else ():
            filled[empty[0]] = unit
            yield ONE / len(ready), (status, queue, serving, tuple(filled), empty[1:])

    def change(self, group, before, state):
        def serving(i):
            place = self.groups.index(group)
            return *state[:2], (*state[2][:place], i, *state[2][place + 1 :]), *state[3:]

        _, parts, success, _, switch = group
        ready = [i for i, part in enumerate(parts) if self.works(part, state)]
        if self.works(group, state) or not ready:
            return [(ONE, state)]
        called = self.works(group, before)
        if not called and (mended := [i for i in ready if not self.works(parts[i], before)]):
            return [(ONE, serving(mended[0]))]
        if switch is not None:
            called = self.works(switch, state) and (called or not self.works(switch, before))
        return (
            [(success * ONE, serving(ready[0])), (ONE - success, state)]
            if called
            else [(ONE, state)]
        )

    def serve(self, state):
        busy = sum(what == "repair" for what, _ in state[0])
        if not state[1] or busy == self.plant.crews:
            yield ONE, state
            return
        unit = state[1][0]
        for stage, p in stages(self.plant.repairs[unit])[0].items():
            status = (*state[0][:unit], ("repair", stage), *state[0][unit + 1 :])
            yield from ((p * q, end) for q, end in self.serve((status, state[1][1:], *state[2:])))

    def generator(self, stop):
        def entry(a, b):
            row = {} if stop and a not in self.up else self.flows[a]
            value = Fraction(-sum(row.values()) if a == b else row.get(b, 0))
            return fmpq(value.numerator, value.denominator)

        return fmpq_mat([[entry(a, b) for b in self.states] for a in self.states])

    def first(self):
        chances = [Fraction(self.start.get(s, 0)) for s in self.states]
        return fmpq_mat([[fmpq(p.numerator, p.denominator) for p in chances]])

    def rewards(self, chances):
        """Up, down, and the rate of going down."""
        pairs = list(zip(self.states, chances, strict=True))
        flows = [
            (p, r)
            for s, p in pairs
            if s in self.up
            for e, r in self.flows[s].items()
            if e not in self.up
        ]
        up, down = (sum(p for s, p in pairs if (s in self.up) == side) for side in (True, False))
        return up, down, sum(p * fmpq(r.numerator, r.denominator) for p, r in flows)

    def discounted(self, stop):
        """The chances at a time so late, and random, that they differ from the limit by 1e-300."""
        size, rate = len(self.states), fmpq(1, 10**400)
        matrix = fmpq_mat(size, size, [int(i % (size + 1) == 0) for i in range(size * size)]) * rate
        bits, ctx.prec = ctx.prec, 4000
        try:
            system = arb_mat(matrix - self.generator(stop)).transpose()
            found = system.solve(arb_mat(self.first()).transpose(), algorithm="precond").entries()
            return [arb(x) for x in self.rewards([x * rate if not stop else x for x in found])]
        finally:
            ctx.prec = bits

    def long_run(self):
        return self.discounted(False)

    def mean(self):
        return self.discounted(True)[0]

    def at(self, time, stop=False):
        bits, ctx.prec = ctx.prec, 700
        try:
            step = arb_mat(self.generator(stop) * fmpq(time.numerator, time.denominator)).exp()
            return [arb(x) for x in self.rewards((arb_mat(self.first()) * step).entries())]
        finally:
            ctx.prec = bits
