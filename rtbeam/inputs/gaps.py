"""Tell lost samples from jitter, bursts and drift, by the unsmoothed time stamps."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Stamps = NDArray[np.float64]

COMPUTED_S = 2e-5
"""Stamps that jitter less than this were computed from a sample counter, and show even one lost sample."""
SMALLEST_GAP_S = 0.025
"""Among stamps that jitter, a shorter loss cannot be told from a busy sender."""
CONFIRM_S = 0.5
BACKWARD_JUMP_S = 5.0
_JITTER_HALF_LIFE_S = 10.0
_RATE_WINDOW_S = 30


@dataclass(frozen=True)
class Span:
    """Consecutive samples with nothing missing between them."""

    stamps: Stamps
    step_s: float | None = None
    """How much later than due the first sample came, if a break precedes it."""


class GapFinder:
    """Cuts stamps into spans, in their order of arrival.

    A late stamp may mean lost samples, or a sender that stalled and will catch up. Samples after one are held until the
    stamps are back on their line, or have stayed off it for CONFIRM_S. The first second is held to learn the jitter.
    """

    def __init__(self, period_s: float, *, exact: bool = False) -> None:
        """With `exact`, the sender promises stamps on a grid, and nothing is held."""
        self.period_s = self._nominal_s = period_s
        self.jitter_s = 0.0
        self.measured_s = 0.0
        """How much signal `period_s` was measured on."""
        self._exact = exact
        self._per_second = max(round(1 / period_s), 2)
        self._held: Stamps = np.empty(0)
        self._recent: deque[Stamps] = deque()
        self._n_recent = 0
        self._last: float | None = None
        self._count, self._elapsed_s = 0, 0.0
        self._tally = deque([(0, 0.0)], maxlen=_RATE_WINDOW_S)

    def feed(self, stamps: Stamps, *, flush: bool = False) -> list[Span]:
        """Return the spans that are now certain; with `flush`, all that is held."""
        held = np.concatenate([self._held, stamps]) if len(self._held) else stamps
        spans = []
        while len(held) and (span := self._next(held, flush)):
            self._accept(span)
            spans.append(span)
            held = held[len(span.stamps) :]
        self._held = held
        return spans

    def _next(self, held: Stamps, flush: bool) -> Span | None:
        if self._last is None:
            if not self._exact and len(held) < self._per_second and not flush:
                return None
            self._begin(held[: self._per_second])
        assert self._last is not None
        steps = held - self.period_s
        steps[0] -= self._last
        steps[1:] -= held[:-1]
        sizes = np.abs(steps)
        if sizes.max() <= (0.1 * self.period_s if self._exact else max(self.jitter_s, COMPUTED_S)):
            return Span(held)
        suspects = np.flatnonzero(self._is_suspect(steps))
        stop = int(suspects[0]) if len(suspects) else len(held)
        if stop:
            self._learn(float(sizes[:stop].max()))
            return Span(held[:stop])
        stop = int(suspects[1]) if len(suspects) > 1 else len(held)
        if self._exact or steps[0] < 0:
            return Span(held[:stop], float(steps[0]))
        return self._confirm(held, steps, stop, flush)

    def _begin(self, first: Stamps) -> None:
        if not self._exact and len(first) > 3:
            steps = np.diff(first) - self.period_s
            self.jitter_s = float(np.sort(np.abs(steps))[-2])  # the largest may be a gap
            if not self.jitter_s < 1:
                self.jitter_s = 0.0
        self._last = float(first[0]) - self.period_s

    @property
    def _tolerance_s(self) -> float:
        return max(2 * self.jitter_s, SMALLEST_GAP_S, 0.75 * self.period_s)

    def _is_suspect(self, steps: Stamps) -> NDArray[np.bool_]:
        if self._exact:
            return np.abs(steps) > 0.1 * self.period_s
        suspect = (steps > self._tolerance_s) | (steps < -BACKWARD_JUMP_S)
        if self.jitter_s < COMPUTED_S:
            missing = steps / self.period_s
            suspect |= (missing > 0.5) & (np.abs(missing - np.rint(missing)) < 0.02)
        return suspect

    def _learn(self, step_s: float) -> None:
        # One stall must not blind us to the gaps that follow it.
        self.jitter_s = max(self.jitter_s, min(step_s, self._tolerance_s))

    def _confirm(self, held: Stamps, steps: Stamps, stop: int, flush: bool) -> Span | None:
        """Judge the late stamp `held[0]`. Stamps err late, so the earliest ones on each side mark the true line."""
        before = np.concatenate(self._recent)[-self._per_second // 2 :]
        line_s = float((before + np.arange(len(before), 0, -1) * self.period_s).min())
        beyond = (held - held[0] > CONFIRM_S) | (steps < -BACKWARD_JUMP_S)
        n_judged = int(beyond.argmax()) if beyond.any() else len(held)
        late_s = held[:n_judged] - np.arange(n_judged) * self.period_s - line_s
        if (back := late_s < min(self._tolerance_s, steps[0]) / 2).any():
            self._learn(float(steps[0]))
            return Span(held[: back.argmax() + 1])
        if flush or beyond.any() or len(held) > 60 * self._per_second:
            return Span(held[:stop], float(late_s.min()))
        return None

    def _accept(self, span: Span) -> None:
        assert self._last is not None
        n, last = len(span.stamps), float(span.stamps[-1])
        self._elapsed_s += last - self._last - (span.step_s or 0.0)
        self._count += n
        self._last = last
        if self._exact:
            return
        if span.step_s is not None:
            self._recent.clear()
            self._n_recent = 0
        self._recent.append(span.stamps)
        self._n_recent += n
        while self._n_recent - len(self._recent[0]) > self._per_second:
            self._n_recent -= len(self._recent.popleft())
        self.jitter_s *= 0.5 ** (n * self._nominal_s / _JITTER_HALF_LIFE_S)
        if self._count - self._tally[-1][0] >= self._per_second:
            self._measure()

    def _measure(self) -> None:
        count, elapsed_s = self._count - self._tally[0][0], self._elapsed_s - self._tally[0][1]
        self._tally.append((self._count, self._elapsed_s))
        self.measured_s = count * self._nominal_s
        # Keep to the nominal rate until the difference is more than jitter explains.
        is_certain = abs(elapsed_s - self.measured_s) > 2 * self.jitter_s + COMPUTED_S and elapsed_s > 0
        self.period_s = elapsed_s / count if is_certain else self._nominal_s

    def rate_fault(self) -> str | None:
        """Say so if the stamps show another rate than the nominal one, by more than a clock drifts."""
        if self.measured_s < 2 or abs(self._nominal_s / self.period_s - 1) < 0.02:
            return None
        return (
            f"{1 / self._nominal_s:g} Hz is declared but about {1 / self.period_s:.0f} Hz is delivered, so every "
            "filter band is wrong. Mend the connection, or give the true rate with --rate."
        )


def mend(stamps: Stamps, last: float, period_s: float) -> Stamps:
    """Replace stamps that are no numbers by counting on from the one before."""
    if np.isfinite(stamps.sum()):
        return stamps
    padded = np.concatenate([[last], stamps])
    rows = np.arange(len(padded))
    known = np.maximum.accumulate(np.where(np.isfinite(padded), rows, 0))
    mended: Stamps = (padded[known] + (rows - known) * period_s)[1:]
    return mended
