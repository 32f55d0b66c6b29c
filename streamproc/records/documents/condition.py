"""Decides `where` for one document. Its time is linear in the size of the values that it reads."""

from collections.abc import Callable, Sequence
from typing import Any, assert_never

from streamproc.records import time_forms
from streamproc.records.documents.allowance import Allowance
from streamproc.records.documents.comparing import (
    Compare,
    Constants,
    Subnets,
    comparison,
    is_true,
    names_a_time,
)
from streamproc.records.documents.parsing import parse_inner
from streamproc.records.documents.paths import follow
from streamproc.records.documents.values import MISSING, as_text, flattened
from streamproc.settings import conditions as tree
from streamproc.settings.conditions import paths_of

__all__ = ["paths_of", "predicate"]

Values = Sequence[Any]
"""What the document has at each of the condition's paths."""

Predicate = Callable[[Values], bool]

_FUNCTIONS: dict[tree.Function, Callable[[str], Any]] = {
    "lower": str.lower,
    "upper": str.upper,
    "strip": str.strip,
    "len": len,
}


def predicate(
    node: tree.Condition, paths: Sequence[str | tree.Operand], zone: str | None = None
) -> Predicate:
    """The condition as a function of the values at `paths`. It may raise UnreadableError.

    `zone` is that of the times that name none. An operand among `paths` has its value given too.
    """
    match node:
        case tree.Junction("and", _, shared) if shared:
            return _chain(node, paths, zone)
        case tree.Junction(word, conditions):
            parts = [predicate(condition, paths, zone) for condition in conditions]
            join = all if word == "and" else any
            return lambda values: join(part(values) for part in parts)
        case tree.Not(condition):
            inner = predicate(condition, paths, zone)
            return lambda values: not inner(values)
        case tree.Truth(operand):
            get = _getter(operand, paths)
            return lambda values: is_true(get(values))
        case tree.InSubnet(operand, networks):
            get, subnets = _getter(operand, paths), Subnets(networks)
            return lambda values: any(map(subnets.has, flattened(get(values))))
        case tree.AnyItem():
            return _any_item(node, paths, zone)
        case tree.Test():
            return _test(node, paths, zone)
        case _:
            assert_never(node)


def _chain(
    chain: tree.Junction, paths: Sequence[str | tree.Operand], zone: str | None
) -> Predicate:
    """In `200 <= codes < 300`, one item of the list must pass both tests."""
    whole = predicate(tree.Junction("and", chain.conditions), paths, zone)
    middles = []
    for place, operand in enumerate(chain.shared):
        pair = tree.Junction("and", chain.conditions[place : place + 2])
        middles.append((_getter(operand, paths), predicate(pair, [*paths, operand], zone)))
    places = [paths.index(path) for path in paths_of(chain)]
    limits = [part.value for part in tree.walk(chain) if isinstance(part, tree.Constant)]
    has_times = any(names_a_time(limit, zone) for limit in limits)

    def holds(values: Values) -> bool:
        if not whole(values):
            return False
        for get, both in middles:
            value = time_forms.spelled(get(values)) if has_times else get(values)
            if isinstance(value, list):
                items = list(flattened(value))
                _spend(items, [values[i] for i in places if values[i] is not value])
                if not any(both([*values, item]) for item in items):
                    return False
        return True

    return holds


def _any_item(
    node: tree.AnyItem, paths: Sequence[str | tree.Operand], zone: str | None
) -> Predicate:
    get, named = _getter(tree.Path(node.path), paths), dict.fromkeys(paths_of(node.condition))
    inside = {path: rest for path in named if (rest := tree.below(node.variable, path)) is not None}
    outside = [path for path in named if path not in inside]
    places = [paths.index(path) for path in outside]
    inner = predicate(node.condition, [*outside, *inside], zone)

    def holds(values: Values) -> bool:
        value, shared = get(values), [values[place] for place in places]
        value = parse_inner(value) or value if type(value) is str else value
        items = [] if value is None else list(flattened(value))
        _spend(items, shared)
        return any(
            inner([*shared, *(follow(item, rest) if rest else item for rest in inside.values())])
            for item in items
        )

    return holds


def _spend(items: list[Any], shared: list[Any]) -> None:
    """The shared values are read again for each item, so their product has a bound."""
    Allowance(len(items)).spend(len(items), shared)


def _test(test: tree.Test, paths: Sequence[str | tree.Operand], zone: str | None) -> Predicate:
    operands = [test.left, *test.rights]
    constants = [one.value for one in operands if isinstance(one, tree.Constant)]
    left, *rights = (_getter(operand, paths) for operand in operands)
    if any(names_a_time(constant, zone) for constant in constants):
        left, *rights = (_as_one_time(get) for get in (left, *rights))
    if test.operator == "==" and all(isinstance(right, tree.Constant) for right in test.rights):
        among = Constants(constants[len(constants) - len(rights) :], zone)
        return lambda values: any(map(among.has, flattened(left(values))))
    if test.operator == "==" and isinstance(test.left, tree.Constant):
        among = Constants(constants[:1], zone)
        return lambda values: any(among.has(x) for get in rights for x in flattened(get(values)))
    name, compare = test.operator, comparison(test.operator, constants, zone)
    in_list = comparison("==", constants, zone) if name == "in" else compare

    def holds(values: Values) -> bool:
        value = left(values)
        return any(_holds(name, compare, in_list, value, right(values)) for right in rights)

    return holds


def _as_one_time(get: Callable[[Values], Any]) -> Callable[[Values], Any]:
    return lambda values: time_forms.spelled(get(values))


def _holds(name: tree.Operator, compare: Compare, in_list: Compare, a: Any, b: Any) -> bool:
    """A test of a list holds if it does for any item. Two lists are equal only item for item."""
    if isinstance(a, list) and isinstance(b, list):
        return name == "==" and a == b
    if isinstance(b, list):
        return any(in_list(a, item) for item in flattened(b)) if _is_short(a) else a in b
    if isinstance(a, list):
        return _is_short(b) and any(compare(item, b) for item in flattened(a))
    return compare(a, b)


def _is_short(value: Any) -> bool:
    """A value is read again for each item of a list, so a long one would take quadratic time."""
    return not isinstance(value, str) or len(value) <= 1024


def _getter(operand: tree.Operand, paths: Sequence[str | tree.Operand]) -> Callable[[Values], Any]:
    match operand:
        case tree.Constant(value):
            return lambda _: value
        case tree.Call(function, argument) if operand not in paths:
            get = _getter(argument, paths)
            return lambda values: _apply(function, get(values))
        case tree.Path(path) if operand not in paths:
            index = paths.index(path)
        case _:
            index = paths.index(operand)
    return lambda values: None if values[index] is MISSING else values[index]


def _apply(function: tree.Function, value: Any) -> Any:
    if function == "len" and isinstance(value, list | dict):
        return len(value)
    if isinstance(value, list):
        return [_apply(function, item) for item in flattened(value)]
    text = as_text(value)
    return None if text is None else _FUNCTIONS[function](text)
