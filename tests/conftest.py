import logging
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _only_warnings():
    """A tool leaves the package's log at its own level, which a later test must not inherit."""
    logging.getLogger("ctapipe_dualmirror_muons").setLevel(logging.NOTSET)


@pytest.fixture(scope="session")
def reference_data():
    """The folder of reference samples. Tests that use it carry the marker of the same name."""
    folder = Path(os.environ.get("DUALMIRROR_REFERENCE_DATA", ROOT / "../shared/data")).resolve()
    if not folder.is_dir():
        pytest.skip("set DUALMIRROR_REFERENCE_DATA to the folder of reference samples")
    return folder
