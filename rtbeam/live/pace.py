"""Whether processing keeps up with the amplifier, and what to do when it does not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rtbeam.inputs.signal import Gap, Item, Samples

BEHIND_S = 1.5
"""Some connectors send a second at a time, so that much may be waiting on any machine."""
SHED_S = 6.0
_PATIENCE_S = 2.0
_ALARM_AFTER_S = 1.0
_PIECE_S = 0.5


class Pace:
    """A backlog that shrinks is worked off, and nothing is lost. One that is long and still grows is skipped, as
    one gap: otherwise every alert would come ever later, until LSL's buffer overflowed in a thousand small holes.
    """

    def __init__(self, rate_hz: float, *, may_shed: bool = True) -> None:
        """A replay is never skipped: it can wait."""
        self._rate_hz, self._may_shed = rate_hz, may_shed
        self._behind_since: float | None = None
        self._look_at, self._lag_then_s = 0.0, 0.0
        self._n_shed: int | None = None

    def is_behind(self, now_s: float) -> bool:
        since = self._behind_since
        return since is not None and now_s - since > _ALARM_AFTER_S

    def admit(self, items: Sequence[Item], backlog_s: float, now_s: float) -> Iterator[Item]:
        """Yield the items to process. `backlog_s` is the signal that waits behind them."""
        n_samples = sum(len(item.data_uv) for item in items if isinstance(item, Samples))
        self._judge(backlog_s + n_samples / self._rate_hz, now_s)
        if self._n_shed is None:
            yield from items
            return
        self._n_shed += n_samples + sum(item.n_samples for item in items if isinstance(item, Gap))
        if backlog_s < _PIECE_S:
            n_shed, self._n_shed = self._n_shed, None
            yield Gap.of(n_shed, self._rate_hz, "this machine could not keep up")
        yield from (item for item in items if not isinstance(item, Samples | Gap))

    def _judge(self, lag_s: float, now_s: float) -> None:
        if lag_s < BEHIND_S:
            self._behind_since = None
            return
        if self._behind_since is None:
            self._behind_since = now_s
        elif now_s < self._look_at:
            return
        elif self._may_shed and self._n_shed is None and lag_s >= max(SHED_S, self._lag_then_s):
            self._n_shed = 0
        self._look_at, self._lag_then_s = now_s + _PATIENCE_S, lag_s


def in_pieces(item: Item, rate_hz: float) -> Iterator[Item]:
    """Cut a backlog up, so that output keeps leaving, and Ctrl-C is heard, while it is worked off."""
    n = round(_PIECE_S * rate_hz)
    if not isinstance(item, Samples) or len(item.data_uv) <= n:
        yield item
        return
    arrays = {name: getattr(item, name) for name in ("data_uv", "timestamps", "raw", "raw_timestamps")}
    for start in range(0, len(item.data_uv), n):
        yield replace(item, **{name: array[start : start + n] for name, array in arrays.items()})
