import os

import pytest

from workflows import Project


@pytest.fixture
def finished(tmp_path, tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    return Project.finished(
        tmp_path / "my project", base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    )
