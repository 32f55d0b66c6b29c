"""Parses the setting `where` into a tree. Python's parser reads the text; nothing runs it."""

import ast
import ipaddress
import re
import warnings
from decimal import Decimal
from typing import NoReturn

from streamproc.errors import SettingsError
from streamproc.settings import checks
from streamproc.settings.conditions import (
    AnyItem,
    Call,
    Condition,
    Constant,
    Function,
    InSubnet,
    Junction,
    Not,
    Operand,
    Operator,
    Path,
    Test,
    Truth,
    spelled,
    walk,
)

MAX_CHARACTERS = 100_000
MAX_DEPTH = 32

_FUNCTIONS: dict[str, Function] = {
    "lower": "lower",
    "upper": "upper",
    "strip": "strip",
    "len": "len",
}
_AFFIXES: dict[str, Operator] = {"startswith": "startswith", "endswith": "endswith"}
_WORDS = {"true": True, "false": False, "null": None}
_KNOWN = "startswith, endswith, contains, lower, upper, strip, len, field, subnet, any and all"
# Python has no names such as $key, so its parser gets _key. Names are read from the text itself.
_DOLLAR = re.compile(r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|(\$)""")
_SYNTAX = (
    "write it as in Python, with ==, and, or, not and text in quotes, "
    "and an odd path as field('user-agent')"
)


def parse(text: str) -> Condition:
    """Raises SettingsError, which names the place.

    >>> parse("http.status in (404,)").left
    Path(path='http.status')
    """
    return _Parser(text).parse()


def check(value: object) -> str:
    """The check of a setting that is a condition."""
    parse(text := checks.text(value))
    return text


def canonical(text: str) -> str:
    """The condition in one spelling, whatever its spaces and quotes. Sketches store it.

    >>> canonical('(a.b>=5) and c != "x"')
    "(5 <= a.b) and (not (c == 'x'))"
    """
    return spelled(parse(text))


def doubts(text: str) -> list[str]:
    """Sentences on what a condition does not mean, though it may seem to.

    >>> doubts("client in '10.0.0.0/8'")
    ["where compares with the text '10.0.0.0/8', which tests no subnet; write in subnet(..."]
    """
    compared = [
        right for node in walk(parse(text)) if isinstance(node, Test) for right in node.rights
    ]
    texts = [one.value for one in compared if isinstance(one, Constant) and type(one.value) is str]
    return [
        f"where compares with the text {text!r}, which tests no subnet; write in subnet({text!r})."
        for text in texts
        if "/" in text and _network(text)
    ][:1]


def _network(text: str) -> str | None:
    try:
        return str(ipaddress.ip_network(text.strip(), strict=False))
    except ValueError:
        return None


class _Parser:
    """Admits the few kinds of Python's syntax that a condition may use, and refuses the rest."""

    def __init__(self, text: str) -> None:
        self._text = text.replace("\r", " ").replace("\n", " ").strip()
        self._bytes = self._text.encode(errors="replace")

    def parse(self) -> Condition:
        if len(self._text) > MAX_CHARACTERS:
            self._refuse_at(MAX_CHARACTERS, "it is too long; shorten it")
        try:
            with warnings.catch_warnings(action="ignore"):  # of escapes such as '\d'
                tree = ast.parse(
                    _DOLLAR.sub(lambda m: "_" if m[1] else m[0], self._text), mode="eval"
                )
        except SyntaxError as error:
            place = error.offset - 1 if error.offset else len(self._text)
            self._refuse_at(place, f"{error.msg.partition('. ')[0]}; {_SYNTAX}")
        except (ValueError, RecursionError, MemoryError):
            self._refuse_at(0, "it nests too deeply, or is not plain text; simplify it")
        return self._condition(tree.body, 0)

    def _condition(self, node: ast.expr, depth: int) -> Condition:
        depth = self._deeper(node, depth)
        match node:
            case ast.BoolOp(operator, values):
                parts = tuple(self._condition(value, depth) for value in values)
                return Junction("and" if isinstance(operator, ast.And) else "or", parts)
            case ast.UnaryOp(ast.Not(), operand):
                return Not(self._condition(operand, depth))
            case ast.Compare(left, operators, rights):
                chain = zip([left, *rights], operators, rights, strict=False)
                parts = tuple(self._comparison(*link, depth) for link in chain)
                shared = tuple(self._operand(right, depth) for right in rights[:-1])
                return Junction("and", parts, shared) if shared else parts[0]
        match _call(node):
            case name, [text, affixes] if name in _AFFIXES:
                return Test(_AFFIXES[name], self._operand(text, depth), self._each(affixes, depth))
            case "contains", [whole, part]:
                return Test("in", self._operand(part, depth), (self._operand(whole, depth),))
            case "any" | "all" as name, [ast.GeneratorExp(test, loops) | ast.ListComp(test, loops)]:
                inner = self._condition(test, depth + len(loops))
                found = self._any_item(inner if name == "any" else Not(inner), loops, depth)
                return found if name == "any" else Not(found)
        return Truth(self._operand(node, depth))

    def _any_item(self, inner: Condition, loops: list[ast.comprehension], depth: int) -> Condition:
        for loop in reversed(loops):
            if not isinstance(loop.target, ast.Name):
                self._refuse(loop.target, "one name stands for each item, as in: for a in items")
            tests = [self._condition(test, depth) for test in loop.ifs]
            inner = Junction("and", (*tests, inner)) if tests else inner
            inner = AnyItem(self._last_name(loop.target), self._path(loop.iter, depth), inner)
        return inner

    def _networks(self, node: ast.expr) -> tuple[str, ...]:
        """Those of `subnet(...)`, or of a list of such calls. Any other operand has none."""
        calls = list(map(_call, _items(node)))
        if not calls or any(name != "subnet" for name, _ in calls):
            return ()
        networks = []
        for item in (item for _, given in calls for one in given for item in _items(one)):
            text = item.value if isinstance(item, ast.Constant) else None
            if not isinstance(text, str) or not (network := _network(text)):
                self._refuse(item, "a subnet is text such as '10.0.0.0/8' or '2001:db8::/32'")
            networks.append(network)
        return tuple(networks)

    def _comparison(self, a: ast.expr, operator: ast.cmpop, b: ast.expr, depth: int) -> Condition:
        left = self._operand(a, depth)
        test: Condition
        if isinstance(operator, ast.In | ast.NotIn) and (networks := self._networks(b)):
            test = InSubnet(left, networks)
        elif isinstance(operator, ast.In | ast.NotIn):
            listed = isinstance(b, ast.Tuple | ast.List | ast.Set)
            test = Test("==" if listed else "in", left, self._each(b, depth))
        elif isinstance(operator, ast.Lt | ast.LtE):
            test = Test("<" if isinstance(operator, ast.Lt) else "<=", left, self._one(b, depth))
        elif isinstance(operator, ast.Gt | ast.GtE):
            strict = isinstance(operator, ast.Gt)
            test = Test("<" if strict else "<=", self._operand(b, depth), (left,))
        else:
            test = Test("==", left, self._one(b, depth))
        return Not(test) if isinstance(operator, ast.NotIn | ast.NotEq | ast.IsNot) else test

    def _one(self, node: ast.expr, depth: int) -> tuple[Operand]:
        return (self._operand(node, depth),)

    def _each(self, node: ast.expr, depth: int) -> tuple[Operand, ...]:
        return tuple(self._operand(item, depth) for item in _items(node))

    def _operand(self, node: ast.expr, depth: int) -> Operand:
        depth = self._deeper(node, depth)
        match node:
            case ast.Constant(str() as text) if text.encode(errors="ignore").decode() != text:
                self._refuse(node, "this text has a lone surrogate; remove it")
            case ast.Constant(str() | bool() | None as value):
                return Constant(value)
            case ast.Constant(int() | float()):
                return Constant(self._number(node))
            case ast.UnaryOp(
                ast.USub() | ast.UAdd() as sign, ast.Constant(int() | float()) as size
            ):
                number = self._number(size)
                return Constant(number.copy_negate() if isinstance(sign, ast.USub) else number)
            case ast.Name(word) if word in _WORDS:
                return Constant(_WORDS[word])
        match _call(node):
            case name, [argument] if name in _FUNCTIONS:
                return Call(_FUNCTIONS[name], self._operand(argument, depth))
        return Path(self._path(node, depth))

    def _number(self, node: ast.Constant) -> Decimal:
        """As it is spelled, since the float 0.1 is not a record's 0.1."""
        if isinstance(node.value, int):
            return Decimal(node.value)
        try:
            return Decimal(self._bytes[node.col_offset : node.end_col_offset].decode())
        except ArithmeticError:
            self._refuse(node, "this number's exponent is too long; shorten it")

    def _path(self, node: ast.expr, depth: int) -> str:
        depth = self._deeper(node, depth)
        match node:
            case ast.Name():
                return self._last_name(node)
            case ast.Attribute(parent):
                return f"{self._path(parent, depth)}.{self._last_name(node)}"
            case ast.Subscript(parent, ast.Constant(str() | int() as key)):
                return f"{self._path(parent, depth)}.{key}"
            case ast.Call(ast.Name("field"), [ast.Constant(str() as path)], []) if path:
                return path
            case ast.Call():
                self._refuse(node, f"no function takes this call; the functions are {_KNOWN}")
        self._refuse(node, f"only a path, a number or text can stand here; {_SYNTAX}")

    def _last_name(self, node: ast.expr) -> str:
        """From the text, since Python's parser would turn the key `µs` into `μs`."""
        name = self._bytes[node.col_offset : node.end_col_offset].decode()
        return name.rpartition(".")[2].strip()

    def _deeper(self, node: ast.expr, depth: int) -> int:
        if depth >= MAX_DEPTH:
            self._refuse(node, f"it nests more than {MAX_DEPTH} deep; simplify it")
        return depth + 1

    def _refuse(self, node: ast.expr, problem: str) -> NoReturn:
        self._refuse_at(len(self._bytes[: node.col_offset].decode()), problem)

    def _refuse_at(self, place: int, problem: str) -> NoReturn:
        rest = self._text[place : place + 40]
        there = repr(rest) if rest else f"the end of {self._text[-40:]!r}"
        raise SettingsError(f"where is wrong at column {place + 1} ({there}): {problem}") from None


def _call(node: ast.expr) -> tuple[str, list[ast.expr]]:
    """The name and the arguments, alike for `lower(a)` and `a.lower()`."""
    match node:
        case ast.Call(ast.Name(name), arguments, []):
            return name, arguments
        case ast.Call(ast.Attribute(subject, name), arguments, []):
            return name, [subject, *arguments]
    return "", []


def _items(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple | ast.List | ast.Set) else [node]
