"""Whether a window can open here. Imports nothing heavy."""

import os
import re
import subprocess
import sys

_PROBE = "from PySide6.QtWidgets import QApplication; QApplication([])"
_PROBE_TIMEOUT_S = 30
_DEBIAN_PACKAGES = "libegl1 libgl1 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"  # noqa: E501


def problem() -> str | None:
    """Return one line on why no window can open and what to do about it, or None if one can."""
    needs_server = sys.platform not in ("win32", "darwin") and not os.environ.get("QT_QPA_PLATFORM")
    if needs_server and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "there is no display (DISPLAY is not set). Run 'rtbeam monitor' on a desktop, or connect with 'ssh -X'."
    # Qt aborts the process when it cannot start, so another process has to try.
    try:
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PROBE_TIMEOUT_S,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return f"the display did not answer within {_PROBE_TIMEOUT_S} s. Check DISPLAY."
    return None if probe.returncode == 0 else _explain(probe.stderr)


def _explain(complaint: str) -> str:
    if "No module named" in complaint:
        return "Qt is not installed. Run 'pip install PySide6-Essentials'."
    if "could not connect to display" in complaint:
        return f"the display {os.environ.get('DISPLAY', '')!r} refuses connections. Check DISPLAY."
    if "Could not find the Qt platform plugin" in complaint and (name := os.environ.get("QT_QPA_PLATFORM")):
        return f"Qt has no platform {name!r}. Unset QT_QPA_PLATFORM."
    library = re.search(r"lib[\w.+-]+\.so[\d.]*", complaint)
    missing = f"the system library {library.group()}" if library else "some of its system libraries"
    return f"Qt cannot start without {missing}. On Debian or Ubuntu, run 'sudo apt install {_DEBIAN_PACKAGES}'."
