"""Which losses of branches split a grid."""

from collections import defaultdict
from collections.abc import Iterable, Mapping


class Loops:
    """The loops that each branch lies on, as the bits of a number.

    Each branch outside a spanning tree closes one loop. Some branches cut the grid exactly if every loop
    crosses them an even number of times, so one pass over the grid answers for thousands of losses.
    """

    def __init__(self, ends: Mapping[str, tuple[str, str]]) -> None:
        """`ends` has the two buses of each branch that is in service."""
        neighbours: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for branch, (one, other) in ends.items():
            neighbours[one].append((other, branch))
            neighbours[other].append((one, branch))
        tree = _spanning_tree(neighbours)
        self._bits = dict.fromkeys((branch for branch, _, _ in tree), 0)
        open_at: dict[str, int] = defaultdict(int)
        for n, branch in enumerate([branch for branch in ends if branch not in self._bits]):
            self._bits[branch] = 1 << n
            for bus in ends[branch]:
                open_at[bus] ^= 1 << n
        for branch, near, far in reversed(tree):
            self._bits[branch] = open_at[far]
            open_at[near] ^= open_at[far]

    def splitting(self, lost: Iterable[str]) -> str | None:
        """The first of these branches whose loss, after those before it, parts its two buses."""
        basis: list[int] = []
        for branch in dict.fromkeys(lost):
            if (bits := self._bits.get(branch)) is None:
                continue
            for known in basis:
                bits = min(bits, bits ^ known)
            if not bits:
                return branch
            basis.append(bits)
        return None


def _spanning_tree(neighbours: Mapping[str, list[tuple[str, str]]]) -> list[tuple[str, str, str]]:
    """Branches with their near and far bus, each after the branch that reaches its near bus."""
    tree, reached = [], set()
    for root in neighbours:
        waiting = [] if root in reached else [root]
        reached.add(root)
        while waiting:
            near = waiting.pop()
            for far, branch in neighbours[near]:
                if far not in reached:
                    reached.add(far)
                    waiting.append(far)
                    tree.append((branch, near, far))
    return tree
