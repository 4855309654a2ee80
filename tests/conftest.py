import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def signals_as_in_a_terminal():
    """A shell's background job inherits an ignored SIGINT, and would pass it on to its children."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT, signal.SIGTERM])
