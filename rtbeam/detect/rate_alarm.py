"""One alarm for a focus that fires often, so that nobody need be called for every spike."""

from collections.abc import Mapping

from rtbeam.events import Alarm

_CLEARS_BELOW = 0.5
"""Counts in a minute scatter widely, so the alarm ends only well under its limit, and after a while."""
_CLEARS_AFTER_S = 30.0


class RateAlarm:
    def __init__(self, limit_per_min: float) -> None:
        self._limit_per_min = limit_per_min
        self._busy_s: dict[int, float] = {}

    def update(self, per_minute: Mapping[int, int], now_s: float) -> list[Alarm]:
        """Take each focus's discharges in the last minute; return the alarm if the foci that it names changed."""
        before = set(self._busy_s)
        for number, count in per_minute.items():
            if count > self._limit_per_min * (_CLEARS_BELOW if number in self._busy_s else 1):
                self._busy_s[number] = now_s
        self._busy_s = {number: at_s for number, at_s in self._busy_s.items() if now_s - at_s < _CLEARS_AFTER_S}
        if set(self._busy_s) == before:
            return []
        numbers = sorted(self._busy_s)
        subject = "no focus is"
        if numbers:
            subject = f"focus {numbers[0]} is" if len(numbers) == 1 else f"foci {', '.join(map(str, numbers))} are"
        message = f"{subject} firing at more than {self._limit_per_min:g} a minute"
        return [Alarm(kind="rate", category="physiological", active=bool(numbers), message=message)]
