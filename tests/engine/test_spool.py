from contextlib import closing

import numpy as np

from ctapipe_dualmirror_muons.engine.spool import Spool


def test_items_come_back_in_order_also_from_the_disk_and_between_appends(tmp_path):
    with closing(Spool(tmp_path)) as spool:
        for k in range(3):
            spool.append(np.full(200_000, k))
            assert next(iter(spool))[-1] == 0
        assert [(a[0], b[0]) for a, b in zip(spool, spool, strict=True)] == [(0, 0), (1, 1), (2, 2)]
    assert list(tmp_path.iterdir()) == []
