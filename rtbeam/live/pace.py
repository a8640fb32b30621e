"""Whether processing keeps up with the amplifier, and what to do when it does not."""

from collections.abc import Iterator, Sequence

from rtbeam.inputs.signal import Gap, Item, Samples

BEHIND_S = 1.5
SHED_S = 6.0
_PATIENCE_S = 2.0
_CAUGHT_UP_S = 0.3


class Pace:
    """A backlog that shrinks is worked off, and nothing is lost. One that is long and still grows is skipped, as
    one gap: otherwise every alert would come ever later, until LSL's buffer overflowed in a thousand small holes.
    """

    def __init__(self, rate_hz: float) -> None:
        self.is_behind = False
        self._rate_hz = rate_hz
        self._look_at, self._backlog_then_s = 0.0, 0.0
        self._n_shed: int | None = None

    def admit(self, items: Sequence[Item], backlog_s: float, now_s: float) -> Iterator[Item]:
        """Yield the items to process. `backlog_s` is the signal that waits behind them."""
        self._judge(backlog_s, now_s)
        if self._n_shed is None:
            yield from items
            return
        for item in items:
            if isinstance(item, Samples):
                self._n_shed += len(item.data_uv)
            elif isinstance(item, Gap):
                self._n_shed += item.n_samples
            else:
                yield item
        if backlog_s < _CAUGHT_UP_S:
            n_shed, self._n_shed = self._n_shed, None
            yield Gap.of(n_shed, self._rate_hz, "this machine could not keep up")

    def _judge(self, backlog_s: float, now_s: float) -> None:
        if backlog_s < (_CAUGHT_UP_S if self.is_behind else BEHIND_S):
            self.is_behind = False
        elif not self.is_behind:
            self.is_behind = True
            self._look_at, self._backlog_then_s = now_s + _PATIENCE_S, backlog_s
        elif now_s >= self._look_at:
            if self._n_shed is None and backlog_s >= max(SHED_S, self._backlog_then_s):
                self._n_shed = 0
            self._look_at, self._backlog_then_s = now_s + _PATIENCE_S, backlog_s
