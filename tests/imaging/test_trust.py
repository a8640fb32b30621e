import numpy as np
import pytest

from rtbeam.imaging.trust import answer, count_doubts


@pytest.mark.parametrize(
    ("along_mm", "expected"),
    [
        ([10, 0, 2, 5], "a"),
        ([60, 0, 6, 10, 20], "c"),
        ([60, 0, 2], "a"),
        ([0, 40, 80, 120], "a"),
        ([160, 0, 30, 60, 80], "c"),
    ],
)
def test_the_first_method_is_outvoted_only_by_several_that_agree(along_mm, expected):
    best, doubts = answer({name: np.array([mm, 0.0, 0.0]) for name, mm in zip("abcde", along_mm, strict=False)})
    assert best == expected
    assert bool(doubts) == (expected != "a")


def test_one_event_gets_no_position_unless_the_user_asks():
    assert [(doubt.blocks_position, doubt.blocks_maps) for doubt in count_doubts(1, 5)] == [(True, True)]
    assert [(doubt.blocks_position, doubt.blocks_maps) for doubt in count_doubts(4, 5)] == [(False, True)]
    assert count_doubts(1, 1) == count_doubts(5, 5) == []
