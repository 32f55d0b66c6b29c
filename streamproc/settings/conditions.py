"""The setting `where` as a tree, and what can be told from that tree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, TypeAlias

Operator = Literal["==", "<", "<=", "in", "startswith", "endswith"]
Function = Literal["lower", "upper", "strip", "len"]


@dataclass(frozen=True)
class Path:
    path: str


@dataclass(frozen=True)
class Constant:
    value: str | Decimal | bool | None


@dataclass(frozen=True)
class Call:
    function: Function
    argument: "Operand"


@dataclass(frozen=True)
class Test:
    """Holds if it holds for any of `rights`, as in `a in (1, 2)` or `a.endswith(("x", "y"))`."""

    operator: Operator
    left: "Operand"
    rights: tuple["Operand", ...]


@dataclass(frozen=True)
class Truth:
    """A value by itself, as in `where = "cached"`."""

    operand: "Operand"


@dataclass(frozen=True)
class Not:
    condition: "Condition"


@dataclass(frozen=True)
class Junction:
    operator: Literal["and", "or"]
    conditions: tuple["Condition", ...]
    shared: tuple["Operand", ...] = ()
    """For a chain such as `a < b < c`, the operand that each condition shares with the next."""


@dataclass(frozen=True)
class InSubnet:
    """As in `client in subnet('10.0.0.0/8')`."""

    operand: "Operand"
    networks: tuple[str, ...]


@dataclass(frozen=True)
class AnyItem:
    """As in `any(a.n > 5 for a in items)`. In the condition, a path may start with the variable."""

    variable: str
    path: str
    condition: "Condition"


Operand: TypeAlias = Path | Constant | Call
Condition: TypeAlias = Test | Truth | Not | Junction | InSubnet | AnyItem


def parts_of(node: Condition | Operand) -> tuple[Condition | Operand, ...]:
    """The nodes right below one."""
    match node:
        case Call(_, inner) | Truth(inner) | Not(inner) | InSubnet(inner, _) | AnyItem(_, _, inner):
            return (inner,)
        case Test(_, left, rights):
            return left, *rights
        case Junction(_, conditions):
            return conditions
    return ()


def walk(node: Condition | Operand) -> Iterator[Condition | Operand]:
    """A node and all below it."""
    yield node
    for part in parts_of(node):
        yield from walk(part)


def paths_of(node: Condition | Operand, *, deep: bool = False) -> Iterator[str]:
    """The paths that it reads. With `deep`, also those that `any` reads inside a list's items."""
    match node:
        case Path(path):
            yield path
        case AnyItem(variable, path, condition):
            yield path
            for inner in paths_of(condition, deep=deep):
                if (rest := below(variable, inner)) is None:
                    yield inner
                elif deep and rest:
                    yield f"{path}.{rest}"
        case _:
            for part in parts_of(node):
                yield from paths_of(part, deep=deep)


def with_paths(node: Any, changed: Callable[[str], str]) -> Any:
    """A condition with each of its paths changed."""
    if isinstance(node, tuple):
        return tuple(with_paths(part, changed) for part in node)
    if isinstance(node, Constant | str):
        return node
    parts = {name: with_paths(part, changed) for name, part in vars(node).items()}
    kind: Any = type(node)
    return kind(**parts | ({"path": changed(parts["path"])} if "path" in parts else {}))


def below(variable: str, path: str) -> str | None:
    """The rest of a path that starts with the variable."""
    first, _, rest = path.partition(".")
    return rest if first == variable else None


def numeric_paths(condition: Condition) -> list[str]:
    """The paths that it compares with a number or with each other."""
    paths = []
    for node in walk(condition):
        if isinstance(node, Test) and node.operator in ("==", "<", "<="):
            operands = node.left, *node.rights
            if all(type(one.value) is Decimal for one in operands if isinstance(one, Constant)):
                paths += [one.path for one in operands if isinstance(one, Path)]
    return paths


def with_dash_as_null(node: Condition) -> Condition:
    """For logs whose "-" is read as null, so that `user != '-'` still means what it says."""
    match node:
        case Test("==", Constant("-"), (right,)):
            return Test("==", right, (Constant("-"), Constant(None)))
        case Test("==", left, rights) if Constant("-") in rights:
            return Test("==", left, (*rights, Constant(None)))
        case Not(condition):
            return Not(with_dash_as_null(condition))
        case Junction(word, conditions, shared):
            return Junction(word, tuple(map(with_dash_as_null, conditions)), shared)
    return node


def spelled(node: Condition | Operand) -> str:
    """The node as text, in one spelling."""
    match node:
        case Path(path):
            return path if path.replace(".", "_").isidentifier() else f"field({path!a})"
        case Constant(value):
            return ascii(value) if isinstance(value, str) else str(value)
        case Call(function, argument):
            return f"{function}({spelled(argument)})"
        case Test(operator, left, rights):
            return f"{spelled(left)} {operator} {' | '.join(map(spelled, rights))}"
        case Truth(operand):
            return spelled(operand)
        case Not(condition):
            return f"not ({spelled(condition)})"
        case Junction(word, conditions):
            return f" {word} ".join(f"({spelled(part)})" for part in conditions)
        case InSubnet(operand, networks):
            return f"{spelled(operand)} in subnet({', '.join(networks)})"
        case AnyItem(variable, path, condition):
            return f"any({spelled(condition)} for {variable} in {spelled(Path(path))})"
