"""The paper's Theorem 3: a token's posterior as the product of its rows' posteriors."""

import math

from estimators.compiled.jit import inline, jit
from estimators.models.arguments import Floats, Ints
from estimators.models.cells import describe, first_count, smallest
from estimators.models.paper.single_row import dp_log_p, nigp_log_p

# A cell is at most 1/200 as wide as it is far from the nearer end of the range.
_FINENESS = 200
MAX_CELLS = 2 * _FINENESS * 45  # log 2^63 < 45

# The log posterior is smooth in u = logit((ℓ + ½) / (count-min + 1)). It is computed at this
# spacing of u, and a quintic through six such nodes is good to about 10^-5 between them.
_SPACING = 0.3
MAX_NODES = 320  # u spans less than 2 · 45


@inline
def _lay_cells(top: int, ends: Ints) -> int:
    size, first = 0, 0
    while True:
        width = (first if first < top - first else top - first) // _FINENESS
        ends[size] = first + width - 1 if width else first
        size += 1
        if ends[size - 1] == top:
            return size
        first = ends[size - 1] + 1


@inline
def _everett(nodes: Floats, index: int, t: float) -> float:
    """One node's half of Everett's formula, with its second and fourth central differences."""
    near, far = nodes[index - 1] + nodes[index + 1], nodes[index - 2] + nodes[index + 2]
    second, fourth = near - 2 * nodes[index], far - 4 * near + 6 * nodes[index]
    return t * (nodes[index] + (t * t - 1) / 6 * (second + (t * t - 4) / 20 * fourth))  # type: ignore[no-any-return]


@inline
def _quintic(nodes: Floats, size: int, position: float) -> float:
    """The polynomial through the six nodes around `position`."""
    index = int(position)
    index = 2 if index < 2 else size - 4 if index > size - 4 else index
    return _everett(nodes, index, index + 1 - position) + _everett(
        nodes, index + 1, position - index
    )


@jit
def describe_rows(
    rows: Ints,
    level: float,
    threshold: int,
    ends: Ints,
    mass: Floats,
    whole: Ints,
    real: Floats,
    a: float,
    table: Floats,
    nodes: Floats,
) -> int:
    """See `BayesianModel._describe`. `table` is `bessel_table()` for nigp, and empty for dp."""
    size = 0
    for token in range(len(rows)):
        row = rows[token]
        top = smallest(row)
        reach = math.log(2.0 * top + 1)
        node_count = int(2 * reach / _SPACING) + 2
        exact = top < 2 * node_count
        if exact:
            node_count = top + 1
        for node in range(node_count):
            if exact:
                count, rest = node + 0.0, top - node + 0.0
            else:
                odds = math.exp(reach * (2 * node / (node_count - 1) - 1))
                count, rest = (top + 1.0) / (1 + 1 / odds) - 0.5, (top + 1.0) / (1 + odds) - 0.5
            nodes[node] = 0.0
            for n in range(len(row) if top else 0):
                if len(table):
                    nodes[node] += nigp_log_p(count, rest + (row[n] - top), a, table)
                else:
                    nodes[node] += dp_log_p(count, rest + (row[n] - top), a)

        size, highest = _lay_cells(top, ends), -math.inf
        for cell in range(size):
            if exact:
                mass[cell] = nodes[cell]
            else:
                half = (ends[cell] - first_count(ends, cell) + 1) / 2
                u = math.log((ends[cell] - half + 1) / (top - ends[cell] + half))
                mass[cell] = _quintic(nodes, node_count, (u / reach + 1) / 2 * (node_count - 1))
            if mass[cell] > highest:
                highest = mass[cell]
        for cell in range(size):
            mass[cell] = math.exp(mass[cell] - highest) * (ends[cell] - first_count(ends, cell) + 1)
        describe(ends, mass, size, level, threshold, whole[token], real[token])
    return size
