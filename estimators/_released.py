"""The modules and classes that earlier releases' pickles name, and where those are now."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from estimators.compiled import table
from estimators.groups.overflow import FrozenOverflow, OverflowShape
from estimators.models.nggp import model
from estimators.sketch.reports.audit import EstimatorScore
from estimators.sketch.snapshot import PackedSnapshot, PlainSnapshot
from estimators.sketch.summaries.top import Held, Top
from estimators.sketch.tokens import Tokens


class _WideTop(Top):
    """The top tokens within a fit of 0.2.0, whose numbers all took eight bytes."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        held, edges = state["_table"], state["_edges"][: state["_table"].size + 1]
        tokens = Tokens(state["_text"], edges[:-1], edges[1:], held.counts[: held.size])
        top = Top(state["capacity"])
        top.fill(
            Held(tokens, held.keys[: held.size], state["_before"][: held.size]), state["floor"]
        )
        self.__class__, self.__dict__ = Top, vars(top)  # type: ignore[assignment]


_MOVED = {
    "audit": "sketch.reports.audit",
    "classical": "models.fitting",
    "groups.spill": "groups.overflow",
    "model": "models.model",
    "models.classical": "models.fitting",
    "nggp": "models.nggp",
    "nggp.model": "models.nggp.model",
    "paper": "models.paper",
    "paper.models": "models.paper.models",
    "posterior": "models.posterior",
    "serial": "sketch.serial.layout",
    "sizing": "sketch.sizing",
    "sketch.audit": "sketch.reports.audit",
    "sketch.knowledge": "sketch.snapshot",
    "sketch.top": "sketch.summaries.top",
}
_RENAMED = {
    "Accuracy": EstimatorScore,
    "FrozenSpill": FrozenOverflow,
    "PackedKnowledge": PackedSnapshot,
    "PlainKnowledge": PlainSnapshot,
    "SpillShape": OverflowShape,
    "Top": _WideTop,
}

vars(table)["Table"], vars(model)["Tables"] = table.HashTable, model.StepTables
for _old, _new in _MOVED.items():
    _module = sys.modules[f"estimators.{_old}"] = ModuleType(f"estimators.{_old}")
    vars(_module).update(vars(import_module(f"estimators.{_new}")) | _RENAMED)
