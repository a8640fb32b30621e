import click
import pytest

from rtbeam import Settings
from rtbeam.cli.options import pipeline_options


@click.command()
@pipeline_options
def command(settings, overwrite):
    return settings, overwrite


def test_flags_become_settings_over_the_file(tmp_path):
    (path := tmp_path / "bed.toml").write_text('sensitivity = 0.9\ngamma = true\ncanceller = "nlms"')
    flags = ["--sensitivity", "0.2", "--exclude", "T3,T4", "--exclude", "O1"]
    flags += ["--target", "-50,10,40", "--rate", "200", "--overwrite"]
    expected = Settings(
        sensitivity=0.2, gamma=True, canceller="nlms", exclude="T3,T4,O1", targets_mm=[(-50, 10, 40)], rate_hz=200
    )
    assert command.main(["--config", str(path), *flags], standalone_mode=False) == (expected, True)
    assert command.main([], standalone_mode=False) == (Settings(), False)


def test_a_target_needs_three_numbers():
    with pytest.raises(click.BadParameter, match="X,Y,Z"):
        command.main(["--target", "50,10"], standalone_mode=False)
