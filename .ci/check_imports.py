"""Fails if `estimators` imports anything but the standard library, numerics and zstd.

That keeps it usable without streamproc, Faust, Kafka or SQLAlchemy. Every import statement is
read, so one inside a function is found too.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "estimators"
LIBRARIES = {"cramjam", "llvmlite", "numba", "numpy", "scipy"}
ALLOWED = {"estimators", *LIBRARIES, *sys.stdlib_module_names}


def imports(path: Path) -> Iterator[tuple[int, str]]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.lineno, node.module


if __name__ == "__main__":
    paths = sorted(PACKAGE.rglob("*.py"))
    offences = [
        f"{path}:{line}: estimators must not import {name}"
        for path in paths
        for line, name in imports(path)
        if name.partition(".")[0] not in ALLOWED
    ]
    if offences or not paths:
        sys.exit("\n".join(offences) or f"no modules in {PACKAGE}")
    print(f"The {len(paths)} modules of estimators import nothing of streamproc or its services.")
