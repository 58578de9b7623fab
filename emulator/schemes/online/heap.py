"""Skew heaps whose nodes lie in one array, so that any number of heaps of any size need no memory of their own."""

import numpy as np

from emulator.kernels.arrays import Array
from emulator.kernels.jit import helper

NO_NODE = -1
LINKS = [("key", np.float64), ("parent", np.int32), ("left", np.int32), ("right", np.int32)]


@helper
def pushed(nodes: Array, top: int, new: int, key: float) -> int:
    """Push a node, and return the heap's new top, as the other functions here do."""
    node = nodes[new]
    node["key"], node["left"], node["right"] = key, NO_NODE, NO_NODE
    return _merged(nodes, top, new)


@helper
def removed(nodes: Array, top: int, old: int) -> int:
    parent, rest = nodes[old]["parent"], _merged(nodes, nodes[old]["left"], nodes[old]["right"])
    if old == top:
        return rest
    if rest != NO_NODE:
        nodes[rest]["parent"] = parent
    if nodes[parent]["left"] == old:
        nodes[parent]["left"] = rest
    else:
        nodes[parent]["right"] = rest
    return top


@helper
def _merged(nodes: Array, one: int, other: int) -> int:
    """Merge down the right sides of both heaps, swapping the children of each node on the way."""
    top = last = NO_NODE
    while True:
        if one == NO_NODE or (other != NO_NODE and nodes[other]["key"] < nodes[one]["key"]):
            one, other = other, one
        if last == NO_NODE:
            top = one
        else:
            nodes[last]["left"], nodes[one]["parent"] = one, last
        if other == NO_NODE:
            return top
        node = nodes[one]
        last, one, node["right"] = one, node["right"], node["left"]
