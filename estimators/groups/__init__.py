"""Counts and top tokens for each group of a stream, such as each tenant, in bounded memory."""

from estimators.groups.core import Groups, GroupTotal, warm_up
from estimators.groups.distinct import most_distinct
from estimators.groups.group import FittedGroup, Group
from estimators.groups.group_index import MAX_GROUPS
from estimators.groups.sharing import PANE_ROOM, SHARD_ROOM, Room

__all__ = [
    "MAX_GROUPS",
    "PANE_ROOM",
    "SHARD_ROOM",
    "FittedGroup",
    "Group",
    "GroupTotal",
    "Groups",
    "Room",
    "most_distinct",
    "warm_up",
]
