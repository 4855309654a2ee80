import os
import runpy
import signal
from pathlib import Path

import pytest

STARTUP = Path(__file__).with_name("startup")


def pytest_configure():
    """Collect garbage less often, here and in the processes that the tests start."""
    runpy.run_path(str(STARTUP / "sitecustomize.py"))
    paths = filter(None, (os.environ.get("PYTHONPATH"), str(STARTUP)))
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)


def pytest_collection_modifyitems(items):
    """The workflow's tests are the longest. They come first, so that no core is left idle."""
    items.sort(key=lambda item: item.path.parent.name != "workflow")


@pytest.fixture(autouse=True, scope="session")
def signals_as_in_a_terminal():
    """A shell's background job inherits an ignored SIGINT, and would pass it on to its children."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT, signal.SIGTERM])
