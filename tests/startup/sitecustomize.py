"""Python runs this at the start of each process that a test starts: see conftest.py.

The tests start hundreds, and each would spend a fifth of its time searching its freshly imported
modules for garbage.
"""

import atexit
import gc

gc.set_threshold(200_000)  # new objects between two collections. The default is 700
atexit.register(gc.freeze)  # spares the collection at exit
