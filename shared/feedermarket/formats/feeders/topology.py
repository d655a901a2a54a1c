"""The part of a circuit that its sources feed, proved to be a tree unless it may be meshed."""

from collections import Counter
from collections.abc import Iterator

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.formats.feeders.circuit import Circuit, Link, Node

_MOST_LOOPS = 20

# For each bus, its neighbours and the links in parallel to each.
_Graph = dict[str, dict[str, list[Link]]]


class Mesh(Problem):
    """A loop or a further source, which is a fault only where a feeder must be radial."""


def energised_tree(circuit: Circuit, notes: list[str], meshed: bool) -> dict[str, list[Link]]:
    """Each energised bus, after its parent, with the links in parallel that feed it.

    Of a meshed circuit these are only some of the links.
    """
    if problems := list(_naming_problems(circuit)):
        raise InputError(problems)
    nodes = {node.id: node for node in circuit.nodes if node.in_service}
    graph: _Graph = {bus: {} for bus in nodes}
    for link in circuit.links:
        if link.closed and link.from_bus in nodes and link.to_bus in nodes:
            parallel = graph[link.from_bus].setdefault(link.to_bus, [])
            parallel.append(link)
            graph[link.to_bus][link.from_bus] = parallel
    sources = list(dict.fromkeys(source.bus for source in circuit.sources if source.bus in nodes))
    if not sources:
        raise InputError("has no source in service, so no bus can be the substation")

    parent = _walk(graph, sources)
    reached = set(parent)
    problems += () if meshed else _meshes(graph, sources)
    for bus in nodes:
        if bus not in reached:
            island = _walk(graph, [bus])
            reached.update(island)
            if any(nodes[member].is_used for member in island):
                message = f"an island with load has no path to the source: buses {listed(island)}"
                problems.append(Problem("", message))
    if problems:
        raise InputError(problems)

    if opened := [link.id for link in circuit.links if not link.closed]:
        notes.append(f"Dropped branches that are open or out of service: {listed(opened)}.")
    if dead := [node for node in circuit.nodes if node.id not in parent]:
        notes.append(_dead_note(dead))
    return {bus: [] if above == bus else graph[bus][above] for bus, above in parent.items()}


def _naming_problems(circuit: Circuit) -> Iterator[Problem]:
    counts = Counter(node.id for node in circuit.nodes)
    for bus, count in counts.items():
        if count > 1:
            yield Problem(f"bus {bus}", f"appears {count} times")
    for link in circuit.links:
        for bus in (link.from_bus, link.to_bus):
            if bus not in counts:
                yield Problem(f"branch {link.id}", f"unknown bus {bus!r}")
        if link.closed and link.from_bus == link.to_bus:
            yield Problem(f"branch {link.id}", f"is a loop from bus {link.to_bus} to itself")
    for source in circuit.sources:
        if source.bus not in counts:
            yield Problem("source", f"unknown bus {source.bus!r}")


def _walk(graph: _Graph, roots: list[str]) -> dict[str, str]:
    """The parent of each bus that the roots reach, breadth first. A root is its own."""
    parent, queue = {root: root for root in roots}, list(roots)
    for bus in queue:
        for neighbour in graph[bus]:
            if neighbour not in parent:
                parent[neighbour] = bus
                queue.append(neighbour)
    return parent


def _meshes(graph: _Graph, sources: list[str]) -> Iterator[Problem]:
    if len(sources) > 1:
        found = f"has {len(sources)} sources, at buses {listed(sources)}"
        yield Mesh("", f"{found}; keep one and the buses that it feeds")
    parent = _walk(graph, sources[:1])
    order = {bus: place for place, bus in enumerate(parent)}
    chords = [
        (one, other)
        for one in parent
        for other in graph[one]
        if order[one] < order[other] and parent[other] != one
    ]
    for one, other in chords[:_MOST_LOOPS]:
        left, right = [one], [other]
        while left[-1] != right[-1]:
            deeper = left if order[left[-1]] > order[right[-1]] else right
            deeper.append(parent[deeper[-1]])
        ring = [*right[:-1], *reversed(left)]
        links = [graph[ring[place - 1]][bus][0].id for place, bus in enumerate(ring)]
        message = f"a loop runs through buses {listed(ring)}; open one of branches {listed(links)}"
        yield Mesh("", message)
    if len(chords) > _MOST_LOOPS:
        yield Mesh("", f"has {len(chords):,} loops in all; open each")


def _dead_note(dead: list[Node]) -> str:
    load_mw = sum(node.load_mw for node in dead)
    load = f", with {load_mw:.6g} MW of load" if load_mw else ""
    return f"Dropped de-energised buses{load}: {listed(node.id for node in dead)}."
