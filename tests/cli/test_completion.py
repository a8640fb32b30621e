import pytest

from rtbeam.cli import main


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("rtbeam re", ["plain,replay", "plain,report"]),
        ("rtbeam run --sens", ["plain,--sensitivity"]),
        ("rtbeam run --canceller l", ["plain,lms", "plain,lcmv"]),
        ("rtbeam process nig", ["file,nig"]),
        ("rtbeam run --config be", ["file,be"]),
    ],
)
def test_the_shell_is_offered_commands_flags_values_and_paths(monkeypatch, capsys, line, offered):
    monkeypatch.setenv("_RTBEAM_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", line)
    monkeypatch.setenv("COMP_CWORD", str(len(line.split()) - 1))
    with pytest.raises(SystemExit, match="0"):
        main([])
    assert capsys.readouterr().out.split() == offered
