"""Working arrays whose memory is used again."""

import tracemalloc

from acscte._core.scratch import reused_memory, scratch

SHAPE = 1024, 1024


def test_memory_is_used_again_only_when_its_last_view_is_gone():
    with reused_memory():
        view = scratch(*SHAPE).T[:5]
        view[:], place = 7, view.ctypes.data
        other = scratch(*SHAPE)
        other[:] = 0
        assert (view == 7).all()
        del view
        assert scratch(*SHAPE).ctypes.data == place
        assert place % 64 == 0


def test_frames_of_many_sizes_do_not_pile_up():
    tracemalloc.start()
    with reused_memory():
        for rows in range(1024, 1044):
            scratch(rows, 1024)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5e6
    assert held < 1e5
