import threading

from rtbeam.cli.terminal import Terminal
from rtbeam.events import Alarm


def test_a_label_cannot_steer_the_terminal(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TTY_INTERACTIVE", "1")
    with Terminal() as terminal:
        terminal.tell(Alarm(kind="electrodes", category="technical", active=True, message="[red]Fp1\x1b[2J :smile:"))
    assert "[red]Fp1?[2J :smile:" in capsys.readouterr().out


def test_a_paused_output_holds_up_nobody_and_says_what_it_missed(monkeypatch):
    class Paused(list):
        encoding, resumed = "ascii", threading.Event()

        def write(self, text):
            self.resumed.wait()
            self.append(text)

        def flush(self):
            pass

    monkeypatch.setattr("sys.stdout", output := Paused())
    monkeypatch.setattr("rtbeam.cli.terminal._MAX_WAITING_LINES", 10)
    with Terminal() as terminal:
        for number in range(100):
            terminal.tell(f"{number} µV")
        output.resumed.set()
    [notice] = (line for line in output if "not shown" in line)
    shown = [line for line in output if "V" in line]
    assert shown[0].endswith("0 ?V\n")
    assert f"{100 - len(shown)} lines were not shown" in notice
