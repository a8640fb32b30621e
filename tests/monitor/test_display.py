import sys

import pytest

from rtbeam.monitor import display


def test_a_working_platform_is_no_problem():
    assert display.problem() is None


def test_an_unknown_platform_is_named(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    assert "no platform 'nonesuch'" in display.problem()


def test_a_missing_library_is_named(monkeypatch, tmp_path):
    (tmp_path / "PySide6").mkdir()
    (tmp_path / "PySide6" / "__init__.py").write_text("raise ImportError('libEGL.so.1: cannot open shared object')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert "without the system library libEGL.so.1" in display.problem()


@pytest.mark.skipif(sys.platform in ("win32", "darwin"), reason="these always have a display")
def test_without_a_display_the_command_says_so(monkeypatch, refused):
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert "cannot open a window: there is no display" in refused("monitor", "--lsl-local")
