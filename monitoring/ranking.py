"""Group events by what they show, and keep the strongest of each group."""

import heapq
import math
from dataclasses import dataclass, field

from .events import ANOMALY, Event, duration


def strength(event: Event) -> tuple[float, float]:
    """Return the key by which events are ranked. Of two equal ones the earlier is the stronger.

    It is how far an anomaly passes its threshold, relative to that, or how long trouble lasts.
    """
    if event.kind != ANOMALY:
        return event.duration_s, -event.start_s
    scale = abs(event.threshold) if 0 < abs(event.threshold) < math.inf else 1.0
    return abs(event.score - event.threshold) / scale, -event.start_s


@dataclass
class Group:
    """The anomalies of one kind, or the sensor trouble of one cause in one channel."""

    name: str
    count: int = 0
    total_s: float = 0.0
    heap: list[tuple[tuple[float, float], Event]] = field(default_factory=list)

    @property
    def amount(self) -> str:
        """The count and the total time, in words."""
        if self.count == 1:
            return f"1 event of {duration(self.total_s)}"
        return f"{self.count:,} events, {duration(self.total_s)} in all"

    def top(self) -> list[Event]:
        """Return the events that are kept, the strongest first."""
        return [event for _, event in sorted(self.heap, reverse=True)]


class Ranking:
    """Counts events by group, and keeps the `size` strongest of each.

    Attributes:
        groups: Keyed by `Event.kind` and the group's name.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.groups: dict[tuple[str, str], Group] = {}

    def add(self, event: Event) -> Event | None:
        """Count an ended event. Return the one that is not kept, if the group was full."""
        name = event.finding
        if event.kind != ANOMALY:
            where = " and ".join(event.signals) if len(event.signals) < 3 else "several channels"
            name += f" in {where}"
        if (group := self.groups.get((event.kind, name))) is None:
            group = self.groups[event.kind, name] = Group(name)
        group.count += 1
        group.total_s += event.duration_s
        if len(group.heap) < self.size:
            heapq.heappush(group.heap, (strength(event), event))
            return None
        return heapq.heappushpop(group.heap, (strength(event), event))[1]
