"""Patches a single aiokafka object. Patching its module or class would change the host app too."""

import inspect
import types
from typing import Any

from streamproc.errors import IncompatibleError


def rebound(method: Any, **names: object) -> Any:
    """The same method of the same object, with some of its module's names replaced.

    What a tracing agent has wrapped around it is left out.
    """
    plain = inspect.unwrap(method.__func__)
    if not names.keys() <= set(plain.__code__.co_names):
        raise IncompatibleError(
            f"{plain.__module__}.{plain.__qualname__} has taken the place of a method of "
            "aiokafka's that streamproc builds on; wrap it with functools.wraps"
        )
    function = types.FunctionType(plain.__code__, plain.__globals__ | names)
    return types.MethodType(function, method.__self__)
