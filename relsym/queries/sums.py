"""Formulas of a model that holds sums over a symbolic number of modes.

A system is linear in the distribution of each of its units. So its result is a weighted sum, over
the mode of each such unit, of the result of an ordinary system, which the algebra derives.
"""

from collections import defaultdict
from collections.abc import Callable

import sympy as sp
from sympy import Expr
from sympy.utilities.iterables import multiset_partitions

from relsym import limits
from relsym.algebra.tidy import denominators
from relsym.errors import LimitError
from relsym.protocol.node import Node, Summation, summation_of
from relsym.protocol.tree import substituted, unnamed, walk
from relsym.queries.closed.existence import guarded, unguarded


def summations(x: Node) -> list[Summation]:
    """The sums anywhere in a model. Each has a symbol as its count."""
    return [own for node in walk(x) if (own := summation_of(node))] if x._symbols else []


def weighted_sum(term: Expr, sums: list[Summation]) -> Expr:
    if not sums:
        return term
    number, rest = term.as_coeff_Mul()
    ranges = [(own.index, 1, own.count) for own in reversed(sums)]
    return number * sp.Sum(sp.Mul(*[own.weight for own in sums], rest), *ranges)


def instances(x: Node) -> tuple[Node, list[Summation]]:
    """The system with one mode, under an index of its own, in place of each sum; and those sums.

    One under a node that is not linear in it is left in place.
    """
    values = (value for node in walk(x) for value in node._values.values())
    taken = {str(symbol) for value in values for symbol in value.free_symbols}
    names = (n for n in (*"jkl", *(f"i{n}" for n in range(2, 30))) if n not in taken)
    found: list[Summation] = []
    units: dict[str | None, Node] = {}

    def visit(node: Node) -> Node:
        if node.name in units:
            return units[node.name]
        if own := summation_of(node):
            index = sp.Symbol(next(names), integer=True, positive=True) if found else own.index
            found.append(Summation(index, own.count, own.weight.xreplace({own.index: index})))
            if len(found) > limits.INDEXED_MIXTURES:
                raise LimitError(
                    f"this system is past the limit of {limits.INDEXED_MIXTURES} indexed mixtures. "
                    "Give the number of modes by subs()."
                )
            result = substituted(node.parts[0], {own.index: index})._renamed(node.name)
        else:
            result = node._with(parts=map(visit, node.parts)) if node._traits.linear else node
        if node.name in x._units:
            units[node.name] = result
        return result

    return visit(unnamed(x)), found


def summed(x: Node, result: Callable[[Node], Expr]) -> Expr:
    """A result that is linear in each unit, summed over the modes if there are any."""
    if not summations(x):
        return result(x)
    model, found = instances(x)
    generic, indices = result(model), [own.index for own in found]
    if not found:
        return generic
    value, exists = unguarded(generic)
    if exists.has(*indices):
        return _over_modes(x, generic, result)
    return guarded(_over_modes(x, value, result), exists)


def _over_modes(x: Node, generic: Expr, result: Callable[[Node], Expr]) -> Expr:
    model, found = instances(x)
    indices = [own.index for own in found]
    divisors = denominators(generic)
    if any(d.xreplace({j: i}) == 0 for d in divisors for i in indices for j in indices if i != j):
        return weighted_sum(_with_diagonals(model, indices, result, generic), found)
    # The weights sum to 1, so a term needs only the sums over the indices that it holds. Sums that
    # are alike can then take the first indices, which lets their terms merge.
    alike = len({unnamed(node) for node in walk(x) if summation_of(node)}) == 1
    groups = defaultdict(list)
    for term in sp.Add.make_args(generic):
        used = [own for own in found if term.has(own.index)]
        target = found[: len(used)] if alike else used
        renaming = {a.index: b.index for a, b in zip(used, target, strict=True)}
        groups[tuple(target)].append(term.xreplace(renaming))
    return sp.Add(*[weighted_sum(sp.Add(*terms), list(sums)) for sums, terms in groups.items()])


def _with_diagonals(
    model: Node, indices: list[Expr], result: Callable[[Node], Expr], generic: Expr
) -> Expr:
    """The summand, derived afresh for each way in which indices can be equal."""
    cases = []
    for blocks in sorted(multiset_partitions(list(range(len(indices)))), key=len)[:-1]:
        equal = {indices[n]: indices[block[0]] for block in blocks for n in block[1:]}
        holds = sp.And(*[sp.Eq(i, j) for j, i in equal.items()])
        cases.append((result(substituted(model, equal)), holds))
    return sp.Piecewise(*cases, (generic, True))
