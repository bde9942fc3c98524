"""The memory that `python.py` copies into an exported module, for rules with history. Times are in microseconds."""

import heapq
import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from riff_spark.rules.export.python_runtime import _field


class _Count:
    """One key's events in order of time. The windows of two events in a row share all but a few of them."""

    waits = False  # for a report, before it takes an event

    def __init__(self) -> None:
        self.times: list[int] = []
        self.items: list[Any] = []
        self.first = 0  # those before it are forgotten

    def place(self, time: int) -> int:
        """Of the first event that is no earlier. Most events are the newest, and need no search."""
        if not self.times or time > self.times[-1]:
            return len(self.times)
        return bisect_left(self.times, time, self.first)

    def add(self, time: int, item: Any) -> None:
        place = self.place(time + 1)
        self.times.insert(place, time)
        self.items.insert(place, item)

    def forget_oldest(self) -> None:
        self.first += 1
        if 2 * self.first >= len(self.times):
            self.shrink()

    def shrink(self) -> None:
        del self.times[: self.first], self.items[: self.first]
        self.first = 0

    def value(self, since: int, now: int) -> Any:
        return self.place(now) - self.place(since)


class _SecondsSinceLast(_Count):
    def value(self, since: int, now: int) -> Any:
        last = self.place(now) - 1
        return (now - self.times[last]) / 1e6 if last >= self.first and self.times[last] >= since else None


class _Frauds(_Count):
    """An item is the time from which the fraud counts, which is before it leaves the window."""

    waits = True

    def __init__(self) -> None:
        super().__init__()
        self.known: list[int] = []

    def add(self, time: int, item: Any) -> None:
        super().add(time, item)
        insort(self.known, item)

    def shrink(self) -> None:
        super().shrink()
        self.known = sorted(self.items)

    def value(self, since: int, now: int) -> Any:
        return max(bisect_left(self.known, now) - bisect_left(self.times, since), 0)


class _Sliding(_Count):
    """Keeps a tally of the items from `start` to `end`, and moves both bounds to each window that is asked for."""

    def __init__(self) -> None:
        super().__init__()
        self.start = self.end = 0

    def tally(self, item: Any, sign: int) -> None:
        raise NotImplementedError

    def result(self) -> Any:
        raise NotImplementedError

    def add(self, time: int, item: Any) -> None:
        place = self.place(time + 1)
        super().add(time, item)
        if place < self.end:
            self.end += 1
            if place <= self.start:
                self.start += 1
            else:
                self.tally(item, 1)

    def shrink(self) -> None:
        self.move(max(self.start, self.first), max(self.end, self.first))
        self.start, self.end = self.start - self.first, self.end - self.first
        super().shrink()

    def value(self, since: int, now: int) -> Any:
        self.move(self.place(since), self.place(now))
        return self.result()

    def move(self, start: int, end: int) -> None:
        for item in self.items[start : min(self.start, end)] + self.items[max(self.end, start) : end]:
            self.tally(item, 1)
        for item in self.items[self.start : min(start, self.end)] + self.items[max(end, self.start) : self.end]:
            self.tally(item, -1)
        self.start, self.end = start, end


class _Sum(_Sliding):
    """Exact, in millionths."""

    total = 0

    def tally(self, item: Any, sign: int) -> None:
        whole = int(item)
        self.total += sign * (whole * 1_000_000 + int((item - whole) * 1e6 + math.copysign(0.5, item)))

    def result(self) -> Any:
        return self.divided_by(1)

    def divided_by(self, count: int) -> float:
        if abs(self.total) < 2**62:
            return self.total / (count * 1e6)
        return (self.total // 1_000_000 + self.total % 1_000_000 / 1e6) / count


class _Avg(_Sum):
    def result(self) -> Any:
        return self.divided_by(self.end - self.start) if self.end > self.start else None


class _Distinct(_Sliding):
    def __init__(self) -> None:
        super().__init__()
        self.counts: dict[Any, int] = {}

    def tally(self, item: Any, sign: int) -> None:
        self.counts[item] = self.counts.get(item, 0) + sign
        if not self.counts[item]:
            del self.counts[item]

    def result(self) -> Any:
        return len(self.counts)


class _Min(_Distinct):
    """A heap, from which a number that has left the window goes when it comes to the top."""

    order = 1

    def __init__(self) -> None:
        super().__init__()
        self.heap: list[float] = []

    def tally(self, item: Any, sign: int) -> None:
        if item * self.order not in self.counts:
            heapq.heappush(self.heap, item * self.order)
        super().tally(item * self.order, sign)

    def result(self) -> Any:
        if len(self.heap) > 2 * len(self.counts):
            self.heap = list(self.counts)
            heapq.heapify(self.heap)
        while self.heap and self.heap[0] not in self.counts:
            heapq.heappop(self.heap)
        return self.heap[0] * self.order if self.heap else None


class _Max(_Min):
    order = -1


class _Aging:
    """Gives things back once they are old. Only those that come out of order pay for a heap."""

    def __init__(self) -> None:
        self.queue: deque[tuple[int, Any]] = deque()
        self.late: list[tuple[int, int, Any]] = []
        self.count = 0

    def add(self, time: int, thing: Any) -> None:
        self.count += 1
        if not self.queue or time >= self.queue[-1][0]:
            self.queue.append((time, thing))
        else:
            heapq.heappush(self.late, (time, self.count, thing))

    def older_than(self, time: float) -> list[Any]:
        """A few at a time, so that the first event after a pause does not pay for them all."""
        things: list[Any] = []
        while self.queue and self.queue[0][0] < time and len(things) < 2:
            things.append(self.queue.popleft()[1])
        while self.late and self.late[0][0] < time and len(things) < 4:
            things.append(heapq.heappop(self.late)[2])
        return things


class _Windows:
    """One history value's windows, for all keys."""

    def __init__(self, kind: type[_Count], span: int) -> None:
        self.kind, self.span = kind, span
        self.by_key: dict[Any, _Count] = {}
        self.keys = _Aging()

    def value(self, key: Any, now: int) -> Any:
        return (self.by_key.get(key) or self.kind()).value(now - self.span, now)

    def add(self, key: Any, time: int, item: Any) -> None:
        if key not in self.by_key:
            self.by_key[key] = self.kind()
        self.by_key[key].add(time, item)
        self.keys.add(time, key)

    def forget(self, before: float) -> None:
        for key in self.keys.older_than(before - self.span):
            self.by_key[key].forget_oldest()
            if not self.by_key[key].times:
                del self.by_key[key]

    def entries(self) -> list[Any]:
        pairs = self.by_key.items()
        return [[list(key), kept.times[kept.first :], kept.items[kept.first :]] for key, kept in pairs]


class _Scorer:
    rules: list[tuple[str, Callable[..., Any]]]
    # For each value's name: its kind of window, that window's length, and the event's key and what the event gives.
    history: dict[str, tuple[Any, int, Callable[..., Any], Callable[..., Any]]] = {}
    time_of: Callable[..., Any]
    read_time: Callable[..., Any]
    id_column: Any = None
    label: Any = None
    fraud_words: Any = ()
    reported_at: Any = None
    report_delay: Any = None

    def __init__(self, state: Any = None, *, id_column: Any = None, grace_seconds: float = 600) -> None:
        """`state` is what `state()` returned. An event up to `grace_seconds` late still finds its whole window."""
        self.id_column, self.grace = id_column or self.id_column, grace_seconds * 1e6
        self.windows = {name: _Windows(kind, span) for name, (kind, span, _, _) in self.history.items()}
        self.longest = max((windows.span for windows in self.windows.values()), default=0)
        self.seen: dict[Any, list[Any]] = {}  # id -> the time, the rules that fired, and what a report would feed
        self.ids = _Aging()
        self.recent: list[int] = []
        self.clock = -math.inf
        if state is not None:
            self.restore(state)

    def score(self, event: Mapping[str, Any]) -> list[str]:
        """The ids of the rules that fire. The event is remembered; a retry gets the first answer and counts once."""
        if not self.history:
            return [rule_id for rule_id, rule in self.rules if rule(event)]
        event_id, time, keys, items = self.read(event)
        seen = self.seen.get(event_id)
        if seen and seen[1] is not None:
            return list(seen[1])
        whole = {**event, **self.values_at(seen[0] if seen else time, keys)}
        fired = [rule_id for rule_id, rule in self.rules if rule(whole)]
        self.keep(event, event_id, time, keys, items, tuple(fired))
        return fired

    def values(self, event: Mapping[str, Any]) -> dict[str, Any]:
        """The event's history values by name. Nothing is remembered."""
        return self.values_at(*self.read(event)[1:3]) if self.history else {}

    def warm_up(self, events: Iterable[Mapping[str, Any]]) -> None:
        """Remember past events without scoring them. It is quickest when the oldest come first."""
        for event in events if self.history else ():
            self.keep(event, *self.read(event), None)

    def report(self, fraud: Any, reported_at: Any = None) -> bool:
        """Take a fraud report: an event's id, a dict with that id, or the whole event. False if it is not remembered.

        Without a time here or in the dict, it counts after the report delay, or else from the latest events' time.
        """
        if not any(windows.kind.waits for windows in self.windows.values()):
            return False
        row = fraud if hasattr(fraud, "keys") else {self.id_column: fraud}
        if row is not fraud and self.id_column is None:
            raise ValueError("A report by id needs the ids: make the Scorer with id_column=..., or report the event.")
        known = self.read_time(reported_at if reported_at is not None else self.cell(row, self.reported_at))
        if self.id_column is None:
            _, time, keys, items = self.read(row)
            seen = None if time is None else [time, None, self.fraud_keys(keys, items)]
        else:
            seen = self.seen.get(_field(row, self.id_column))
        if seen is None:
            return False
        if known is None:
            known = max([self.clock, *self.recent]) if self.report_delay is None else seen[0] + self.report_delay
        self.count_fraud(seen, known)
        return True

    def state(self) -> dict[str, Any]:
        """All that is remembered, in a form that `json.dump` takes."""
        return {
            "format_version": 1,
            "latest": max([self.clock, *self.recent]) if self.recent else None,
            "windows": {name: windows.entries() for name, windows in self.windows.items()},
            "seen": [[event_id, *seen] for event_id, seen in self.seen.items()],
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if state.get("format_version") != 1:
            raise ValueError("This is no state of a Scorer, or it comes from a newer one.")
        if self.windows.keys() - state["windows"].keys():
            lacking = ", ".join(sorted(self.windows.keys() - state["windows"].keys()))
            raise ValueError(f"The state has no history for {lacking}. Start a new Scorer, and warm it up.")
        for name, windows in self.windows.items():
            for key, times, items in state["windows"][name]:
                for place, time in enumerate(times):
                    windows.add(tuple(key), time, items[place])
        for event_id, time, fired, keys in state["seen"]:
            self.note(event_id, [time, fired, {name: tuple(key) for name, key in keys.items() if name in self.windows}])
        if state["latest"] is not None:
            self.recent = [state["latest"]]

    def read(self, event: Mapping[str, Any]) -> tuple[Any, Any, dict[str, Any], dict[str, Any]]:
        """Reads all before anything is changed, so that a bad event leaves no trace."""
        event_id = None if self.id_column is None else _field(event, self.id_column)
        keys = {name: key(event) for name, (_, _, key, _) in self.history.items()}
        items = {name: item(event) for name, (_, _, _, item) in self.history.items()}
        return event_id, self.time_of(event), {name: key for name, key in keys.items() if None not in key}, items

    def values_at(self, time: Any, keys: Mapping[str, Any]) -> dict[str, Any]:
        pairs = self.windows.items()
        return {name: None if time is None or name not in keys else w.value(keys[name], time) for name, w in pairs}

    def keep(self, event: Mapping[str, Any], event_id: Any, time: Any, keys: Any, items: Any, fired: Any) -> None:
        if time is None:
            return
        known = None
        if self.label and str(self.cell(event, self.label)).strip().lower() in self.fraud_words:
            known = self.read_time(self.cell(event, self.reported_at))
            known = time + self.report_delay if self.report_delay is not None else known
        seen = self.seen.get(event_id)
        if seen is None:
            seen = [time, fired, self.fraud_keys(keys, items)]
            for name, key in keys.items():
                if items[name] is not None and name not in seen[2]:
                    self.windows[name].add(key, time, items[name])
            if event_id is not None:
                self.note(event_id, seen)
            self.advance(time)
        if known is not None:
            self.count_fraud(seen, known)

    def fraud_keys(self, keys: Mapping[str, Any], items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: key for name, key in keys.items() if items[name] and self.windows[name].kind.waits}

    def count_fraud(self, seen: list[Any], known: Any) -> None:
        time, keys, seen[2] = seen[0], seen[2], {}  # a second report adds nothing
        for name, key in keys.items():
            if known < time + self.windows[name].span:
                self.windows[name].add(key, time, max(known, time))

    def note(self, event_id: Any, seen: list[Any]) -> None:
        self.seen[event_id] = seen
        self.ids.add(seen[0], event_id)

    def advance(self, time: int) -> None:
        """The clock follows the median of recent times, so that one wrong date cannot wipe the memory."""
        self.recent.append(time)
        if len(self.recent) >= 32:
            self.clock, self.recent = max(self.clock, sorted(self.recent)[15]), [time]
        before = self.clock - self.grace
        for windows in self.windows.values():
            windows.forget(before)
        for event_id in self.ids.older_than(before - self.longest):
            del self.seen[event_id]

    @staticmethod
    def cell(row: Mapping[str, Any], name: Any) -> Any:
        return _field(row, name) if name in row else None
