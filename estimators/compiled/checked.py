"""The decorators of `jit` with bounds checks, for compiled code that reads untrusted bytes.

An index outside its array raises IndexError, and so does a load or a store through an intrinsic
that gets its address from `machine.pointer`. A negative index still counts from the end. A
function's checks do not extend to the functions that it calls, so decorate each of those too.
"""

from estimators.compiled import jit as _unchecked
from estimators.compiled import machine
from estimators.compiled.jit import F


def jit(function: F) -> F:
    return _unchecked.jit(function, boundscheck=True)


def jit_with_gil(function: F) -> F:
    return _unchecked.jit_with_gil(function, boundscheck=True)


def step(function: F) -> F:
    return _unchecked.step(function, boundscheck=True)


def inline(function: F) -> F:
    return _unchecked.inline(function, boundscheck=True)


copy_padded = inline(getattr(machine.copy_padded, "py_func", machine.copy_padded))
