"""Decides `where` for one document. Its time is linear in the size of the values that it reads."""

import operator
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, assert_never

from streamproc.records.documents.values import MISSING, as_number, as_text, flattened
from streamproc.settings import conditions as tree

Values = Sequence[Any]
"""What the document has at each of the condition's paths."""


def paths_of(node: tree.Condition | tree.Operand) -> Iterator[str]:
    match node:
        case tree.Path(path):
            yield path
        case tree.Call(_, inner) | tree.Truth(inner) | tree.Not(inner):
            yield from paths_of(inner)
        case tree.Test(_, left, rights):
            for operand in (left, *rights):
                yield from paths_of(operand)
        case tree.Junction(_, parts):
            for part in parts:
                yield from paths_of(part)


def predicate(node: tree.Condition, paths: list[str]) -> Callable[[Values], bool]:
    """The condition as a function of the values at `paths`."""
    match node:
        case tree.Junction(word, conditions):
            parts, join = [predicate(c, paths) for c in conditions], all if word == "and" else any
            return lambda values: join(part(values) for part in parts)
        case tree.Not(condition):
            inner = predicate(condition, paths)
            return lambda values: not inner(values)
        case tree.Truth(operand):
            get = _getter(operand, paths)
            return lambda values: _is_true(get(values))
        case tree.Test():
            return _test(node, paths)
        case _:
            assert_never(node)


def _test(test: tree.Test, paths: list[str]) -> Callable[[Values], bool]:
    left = _getter(test.left, paths)
    constants = [right.value for right in test.rights if isinstance(right, tree.Constant)]
    if test.operator == "==" and len(constants) == len(test.rights):
        among = Constants(constants)
        return lambda values: any(map(among.has, flattened(left(values))))
    rights, name = [_getter(right, paths) for right in test.rights], test.operator

    def holds(values: Values) -> bool:
        value = left(values)
        return any(_holds(name, value, right(values)) for right in rights)

    return holds


class Constants:
    """The constants of `==` or `in (...)`, in sets, so that a long list costs no more than one."""

    def __init__(self, constants: list[Any]) -> None:
        self.texts = {c for c in constants if type(c) is str}
        self.numbers = {c for c in constants if type(c) is Decimal}
        self.quoted_numbers = {n for n in map(as_number, self.texts) if n is not None}
        self.words = {c for c in constants if c is None or type(c) is bool}

    def has(self, value: Any) -> bool:
        if value is None or type(value) is bool:
            return value in self.words
        if type(value) is str:
            return value in self.texts or (bool(self.numbers) and as_number(value) in self.numbers)
        number = as_number(value)
        return number in self.numbers or number in self.quoted_numbers


def _holds(name: tree.Operator, a: Any, b: Any) -> bool:
    """A test of a list holds if it does for any item. Two lists can only be equal, as wholes."""
    if isinstance(a, list) and isinstance(b, list):
        return name == "==" and a == b
    if isinstance(b, list):
        compare = _equal if name == "in" else _OPERATORS[name]
        return any(compare(a, item) for item in flattened(b)) if _is_short(a) else a in b
    if isinstance(a, list):
        return _is_short(b) and any(_OPERATORS[name](item, b) for item in flattened(a))
    return _OPERATORS[name](a, b)


def _is_short(value: Any) -> bool:
    """A value is read again for each item of a list, so a long one would take quadratic time."""
    return not isinstance(value, str) or len(value) <= 1024


def _equal(a: Any, b: Any) -> bool:
    """Two strings are compared as text, so that version 1.10 is not version 1.1."""
    if type(a) is str and type(b) is str:
        return a == b
    if a is None or type(a) is bool:
        return a is b
    number = as_number(a)
    return number is not None and number == as_number(b)


def _ordering(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def ordered(a: Any, b: Any) -> bool:
        x, y = as_number(a), as_number(b)
        if x is not None and y is not None:
            return compare(x, y)
        return type(a) is str and type(b) is str and compare(a, b)

    return ordered


def _of_texts(compare: Callable[[str, str], bool]) -> Callable[[Any, Any], bool]:
    def holds(a: Any, b: Any) -> bool:
        x, y = as_text(a), as_text(b)
        return x is not None and y is not None and compare(x, y)

    return holds


def _within(a: Any, b: Any) -> bool:
    part, whole = as_text(a), b if type(b) is dict else as_text(b)
    return part is not None and whole is not None and part in whole


_OPERATORS: dict[tree.Operator, Callable[[Any, Any], bool]] = {
    "==": _equal,
    "<": _ordering(operator.lt),
    "<=": _ordering(operator.le),
    "in": _within,
    "startswith": _of_texts(str.startswith),
    "endswith": _of_texts(str.endswith),
}
_FUNCTIONS: dict[tree.Function, Callable[[str], Any]] = {
    "lower": str.lower,
    "upper": str.upper,
    "strip": str.strip,
    "len": len,
}


def _getter(operand: tree.Operand, paths: list[str]) -> Callable[[Values], Any]:
    match operand:
        case tree.Constant(value):
            return lambda _: value
        case tree.Path(path):
            index = paths.index(path)
            return lambda values: None if values[index] is MISSING else values[index]
        case tree.Call(function, argument):
            get = _getter(argument, paths)
            return lambda values: _apply(function, get(values))
        case _:
            assert_never(operand)


def _apply(function: tree.Function, value: Any) -> Any:
    if function == "len" and isinstance(value, list | dict):
        return len(value)
    if isinstance(value, list):
        return [_apply(function, item) for item in flattened(value)]
    text = as_text(value)
    return None if text is None else _FUNCTIONS[function](text)


def _is_true(value: Any) -> bool:
    if type(value) in (str, bool, dict) or isinstance(value, list):
        return bool(value)
    return bool(as_number(value))
