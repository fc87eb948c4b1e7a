"""A traced function as a graph of scalar operations, which `algebra` can rearrange."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple


class Node(NamedTuple):
    name: str
    apply: Callable[..., Any] | None  # None for an input of the graph
    inputs: tuple[int, ...]
    varies: bool  # depends on the time or a state, and not on parameters alone
    scalar: bool = True
    detail: Any = None  # a constant's value, or an integer power's exponent


class Graph:
    """Nodes are numbered in the order of their making, so inputs come before their users."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def source(self, *, varies: bool, scalar: bool = True) -> int:
        return self._append(Node("source", None, (), varies, scalar))

    def constant(self, value: Any) -> int:
        return self._append(Node("constant", lambda: value, (), False, not value.shape, value))

    def add(
        self,
        name: str,
        apply: Callable[..., Any] | None,
        *inputs: int,
        scalar: bool = True,
        detail: Any = None,
    ) -> int:
        varies = any(self[index].varies for index in inputs)
        return self._append(Node(name, apply, inputs, varies, scalar, detail))

    def needed(self, outputs: Iterable[int], known: Collection[int] = ()) -> list[int]:
        """The nodes behind `outputs`, as far back as the `known` ones, in a computable order."""
        seen, pending = set(), list(outputs)
        while pending:
            index = pending.pop()
            if index not in seen:
                seen.add(index)
                pending.extend(() if index in known else self[index].inputs)
        return sorted(seen)

    def invariants(self, outputs: list[int]) -> list[int]:
        """The last nodes that depend on parameters alone, to be computed once before a loop."""
        fixed = {
            index
            for index, node in enumerate(self.nodes)
            if node.scalar and not node.varies and node.name != "constant"
        }
        return [index for index in self.needed(outputs, fixed) if index in fixed]

    def evaluate(self, outputs: list[int], known: Mapping[int, Any]) -> list[Any]:
        values = dict(known)
        for index in self.needed(outputs, known):
            node = self[index]
            if index not in known and node.apply is not None:
                values[index] = node.apply(*(values[i] for i in node.inputs))
        return [values[index] for index in outputs]

    def _append(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1
