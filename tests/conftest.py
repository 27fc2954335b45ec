import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("BAYES_KR_SHARED", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared():
    """Find a file in the folder of outside material: skip without it, but fail under CI."""

    def find(relative):
        path = SHARED / relative
        if not path.exists():
            reason = f"needs {relative} from the shared folder (set BAYES_KR_SHARED)"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        return path

    return find
