"""Following the edges of a directed graph, such as the flows between states."""

from collections.abc import Iterable


def reachable(starts: Iterable[str], steps: Iterable[tuple[str, str]]) -> set[str]:
    """The nodes of a directed graph that can be reached from some starting nodes.

    Args:
        starts: The starting nodes, which are among those returned.
        steps: The graph's edges, each as the node that it leaves and the node that it enters.
    """
    edges = list(steps)
    reached = set(starts)
    while True:
        entered = {target for source, target in edges if source in reached}
        if entered <= reached:
            return reached
        reached |= entered
