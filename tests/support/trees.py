"""Small Open-PSA files for the tests, and the answers that enumeration gives for them."""

import random
from fractions import Fraction
from itertools import product
from math import prod

import relsym as rs

TIME = "<system-mission-time/>"


def x(tag, *children, **attributes):
    """An element. A number among its children becomes a float."""
    inside = "".join(c if isinstance(c, str) else f'<float value="{c}"/>' for c in children)
    stated = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{tag}{stated}>{inside}</{tag}>"


def ref(*names):
    return "".join(f'<event name="{name}"/>' for name in names)


def gate(name, formula, **attributes):
    return x("define-gate", formula, name=name, **attributes)


def event(name, *expression):
    return x("define-basic-event", *expression, name=name)


def document(*definitions):
    """The first definition is on line 3, and each has one line."""
    lines = ['<opsa-mef>\n<define-fault-tree name="plant">', *definitions]
    return "\n".join([*lines, "</define-fault-tree>\n</opsa-mef>\n"])


def read(folder, *definitions, **options):
    (path := folder / "tree.xml").write_text(document(*definitions), encoding="utf-8")
    return rs.read(path, **options)


RULES = {
    "and": lambda own, _: all(own),
    "or": lambda own, _: any(own),
    "atleast": lambda own, k: sum(own) >= k,
    "not": lambda own, _: not own[0],
    "nand": lambda own, _: not all(own),
    "nor": lambda own, _: not any(own),
    "xor": lambda own, _: sum(own) % 2 == 1,
    "iff": lambda own, _: own.count(False) % 2 == 0,
    "imply": lambda own, _: not own[0] or own[1],
    "cardinality": lambda own, k: k <= sum(own) <= k + 1,
}


class RandomTree:
    def __init__(self, seed, negations, events=7, gates=9):
        rng = random.Random(seed)
        chances = ["1e-9", "0.001", "0.1", "0.25", "0.5", "0.999999"]
        self.chances = {f"e{i}": rng.choice(chances) for i in range(rng.randint(2, events))}
        self.gates, names = {}, list(self.chances)
        tags = ["and", "or"] * 3 + list(RULES)[: None if negations else 3]
        for i in range(rng.randint(1, gates)):
            tag, pool = rng.choice(tags), names if rng.random() < 0.6 else names[-5:]
            count = {"not": 1, "imply": 2}.get(tag) or rng.randint(2, min(4, len(pool)))
            self.gates[f"g{i}"] = tag, rng.sample(pool, count), rng.randint(1, count)
            names.append(f"g{i}")
        self.top = names[-1]

    def definitions(self):
        bounds = {
            "atleast": lambda k: {"min": k},
            "cardinality": lambda k: {"min": k, "max": k + 1},
        }
        return [
            gate(name, x(tag, ref(*own), **bounds.get(tag, lambda _: {})(k)))
            for name, (tag, own, k) in self.gates.items()
        ] + [event(name, x("float", value=q)) for name, q in self.chances.items()]

    def failing(self):
        """The sets of failed events under which the top event holds."""
        found = set()
        for states in product([False, True], repeat=len(self.chances)):
            known = dict(zip(self.chances, states, strict=True))
            failed = frozenset(name for name in known if known[name])
            for name, (tag, own, k) in self.gates.items():
                known[name] = RULES[tag]([known[y] for y in own], k)
            if known[self.top]:
                found.add(failed)
        return found

    def chance(self, states, **fixed):
        q = {name: Fraction(fixed.get(name, own)) for name, own in self.chances.items()}
        return sum(prod(q[n] if n in state else 1 - q[n] for n in q) for state in states)
