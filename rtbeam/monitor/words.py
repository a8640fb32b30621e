"""Times, counts and names as the window writes them."""

import time

from rtbeam.events import Event


def clock_text(seconds: float, *, elapsed: bool, tenths: bool = False) -> str:
    """The local time of day for seconds since 1970; or, if `elapsed`, minutes and seconds into a recording."""
    whole, tenth = divmod(round(max(seconds, 0) * 10), 10)
    if elapsed:
        hours, minutes, rest = whole // 3600, whole // 60 % 60, whole % 60
        text = f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"
    else:
        text = time.strftime("%H:%M:%S", time.localtime(whole))
    return f"{text}.{tenth}" if tenths else text


def span_text(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def signed(value: float) -> str:
    return f"{round(value):d}".replace("-", "−")


def focus_text(number: int | None) -> str:
    return "Ungrouped" if number is None else f"Focus {number}"


def kind_text(event: Event) -> str:
    return event.type.capitalize() + (" on a spike" if event.on_spike else "")


def sentence(text: str) -> str:
    """Raise the first letter and keep the rest, which may hold an electrode's name."""
    return text[:1].upper() + text[1:]
