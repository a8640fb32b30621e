import numpy as np
import pytest

from rtbeam.imaging.trust import answer, count_doubts, scatter_doubts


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


@pytest.mark.parametrize(("apart_mm", "n_methods", "blocked"), [(40, 6, False), (100, 6, True), (100, 2, False)])
def test_many_methods_half_a_brain_apart_give_no_position(apart_mm, n_methods, blocked):
    [doubt] = scatter_doubts(None, apart_mm, n_methods)
    assert doubt.blocks_position == blocked


def test_one_event_gets_no_position_unless_the_user_asks():
    assert [(doubt.blocks_position, doubt.blocks_maps) for doubt in count_doubts(1, 5)] == [(True, True)]
    assert [(doubt.blocks_position, doubt.blocks_maps) for doubt in count_doubts(4, 5)] == [(False, True)]
    assert count_doubts(1, 1) == count_doubts(5, 5) == []
