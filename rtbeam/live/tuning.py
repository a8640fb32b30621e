"""Settings of the whole process that keep the sample path's delay short and even, and its memory flat."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_SWITCH_INTERVAL_S = 0.0002
"""After every call into C, the sample path may have to wait this long for another thread. The default is 5 ms."""


@contextmanager
def tuned_for_samples() -> Iterator[None]:
    """Enter once the pipeline is built, so that its libraries are loaded."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # A full collection walks every object of every module, for tens of milliseconds. Frozen ones are passed over.
    gc.freeze()
    try:
        # Products of this size are quicker on one thread, and a ward's other beds need the other cores.
        with threadpool_limits(1):
            yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)


def release_memory() -> None:
    """Give back what a lost connection held. It takes milliseconds, so call it while no samples flow."""
    # A lost inlet's buffers hang in a cycle with its exception, and full collections are rare.
    gc.collect()
    # glibc keeps what threads that have ended set free. Other C libraries have no such call.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
