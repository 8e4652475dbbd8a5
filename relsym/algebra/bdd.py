"""Reduced ordered binary decision diagrams."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from relsym import limits
from relsym.errors import LimitError

_I = TypeVar("_I")
_T = TypeVar("_T")
FALSE, TRUE = 0, 1
_BOTTOM = 1 << 60
"""The variable of the two terminals, which comes after every real one."""

_CHOICES_PER_NODE, _WORK_PER_SET = 2, 50
"""The intermediate results allowed for each node, and each set, of the stated limits. Empirical."""


def require_nodes(count: int, most: int = limits.DIAGRAM_NODES) -> None:
    if count > most:
        raise LimitError(
            f"the decision diagram of this structure is past the limit of "
            f"{limits.DIAGRAM_NODES:,} nodes. Build it from independent subsystems, or estimate "
            "by simulation with rvs()."
        )


def at_least(
    k: int, inputs: Sequence[_I], false: _T, true: _T, choose: Callable[[_I, _T, _T], _T]
) -> _T:
    """That at least ``k`` inputs hold, built by ``choose(input, if it holds, if it does not)``."""
    # From the last input back: that at least j of those so far hold, for each j that can lead to k.
    needing = {0: true}
    for done, test in enumerate(reversed(inputs), 1):
        needs = range(max(1, k - len(inputs) + done), min(k, done) + 1)
        needing = {0: true} | {
            j: choose(test, needing[j - 1], needing.get(j, false)) for j in needs
        }
    return needing.get(max(k, 0), false)


class Diagram:
    """A table of nodes. A node is its row number, and always comes after its two children."""

    def __init__(self, most: int = limits.DIAGRAM_NODES) -> None:
        self.most = most
        self.nodes: list[tuple[int, int, int]] = [(_BOTTOM, 0, 0), (_BOTTOM, 1, 1)]
        self._unique: dict[tuple[int, int, int], int] = {}
        self._chosen: dict[tuple[int, int, int], int] = {}

    def copy(self) -> "Diagram":
        twin = Diagram()
        twin.nodes, twin._unique = list(self.nodes), dict(self._unique)
        return twin

    def node(self, variable: int, high: int = TRUE, low: int = FALSE) -> int:
        """``high`` if the variable is true, else ``low``; both use only later variables."""
        if high == low:
            return high
        key = (variable, high, low)
        found = self._unique.get(key)
        if found is None:
            require_nodes(len(self.nodes), self.most)
            self.nodes.append(key)
            found = self._unique[key] = len(self.nodes) - 1
        return found

    def choose(self, test: int, high: int, low: int) -> int:
        """``high`` where ``test`` holds and ``low`` elsewhere, without recursion."""
        variable, *branches = self.nodes[test]
        if branches == [TRUE, FALSE] and variable < min(self.nodes[high][0], self.nodes[low][0]):
            return self.node(variable, high, low)
        stack = [(test, high, low)]
        while stack:
            key = stack[-1]
            if self._known(key) is not None:
                stack.pop()
                continue
            rows = [self.nodes[f] for f in key]
            top = min(row[0] for row in rows)
            a, b, c = (r[1:] if r[0] == top else (f, f) for f, r in zip(key, rows, strict=True))
            up, down = (a[0], b[0], c[0]), (a[1], b[1], c[1])
            above, below = self._known(up), self._known(down)
            if above is None or below is None:
                stack.append(up if above is None else down)
            else:
                require_nodes(len(self._chosen) // _CHOICES_PER_NODE, self.most)
                self._chosen[stack.pop()] = self.node(top, above, below)
        return self._known((test, high, low)) or FALSE

    def _known(self, key: tuple[int, int, int]) -> int | None:
        test, high, low = key
        if test == TRUE or high == low:
            return high
        if test == FALSE:
            return low
        if high == TRUE and low == FALSE:
            return test
        if test == low and high == FALSE:
            return FALSE
        return self._chosen.get(key)

    def at_least(self, k: int, inputs: Sequence[int]) -> int:
        """True where at least ``k`` of the inputs are."""
        return at_least(k, inputs, FALSE, TRUE, self.choose)

    def below(self, roots: Iterable[int]) -> list[int]:
        """The inner nodes under the roots, children first."""
        seen = {FALSE, TRUE}
        stack = list(roots)
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                stack += self.nodes[node][1:]
        return sorted(seen)[2:]

    def fold(self, root: int, false: _T, true: _T, step: Callable[[int, _T, _T], _T]) -> _T:
        """Compute ``step(variable, high, low)`` once for each node, from the bottom up."""
        values = {FALSE: false, TRUE: true}
        for node in self.below([root]):
            variable, high, low = self.nodes[node]
            values[node] = step(variable, values[high], values[low])
        return values[root]

    def layers(self, roots: Iterable[int]) -> list[tuple[int, list[int]]]:
        """The inner nodes under the roots by variable, the last variable first."""
        grouped = defaultdict(list)
        for node in self.below(roots):
            grouped[self.nodes[node][0]].append(node)
        return sorted(grouped.items(), reverse=True)

    def minimal_sets(self, root: int, value: int) -> list[int]:
        """As bit masks, the least sets of variables that, set to ``value``, force that value.

        The function must be monotone. A set from the branch where a variable has the value is kept
        only if it does not already force the other branch.
        """
        near, far = (1, 2) if value == TRUE else (2, 1)
        found: dict[int, list[int]] = {value: [0], 1 - value: []}
        work = 0
        for node in self.below([root]):
            row = self.nodes[node]
            without, within = found[row[far]], found[row[near]]
            work += len(without) + len(within)
            # For a monotone function, a minimal set that forces the other branch is minimal there.
            known = set(without)
            found[node] = without + [s | 1 << row[0] for s in within if s not in known]
            if len(found[node]) > limits.SETS or work > _WORK_PER_SET * limits.SETS:
                raise LimitError(
                    f"listing these sets is past the limit of {limits.SETS:,}. "
                    "Reliability, importance and signatures do not need the list."
                )
        return found[root]
