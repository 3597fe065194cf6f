import numpy as np

from pdl.holding.hold import Handover


def test_a_handover_survives_the_pipe():
    x, u = np.arange(4.0), np.array([7.0, 8.0])
    known = Handover.unpacked(Handover(x, u, True, -1.0).packed())
    assert (known.x.tolist(), known.u.tolist(), *known[2:]) == ([0, 1, 2, 3], [7, 8], True, -1.0)
    assert Handover.unpacked(Handover(x, None).packed())[1:] == (None, False, 0.0)
