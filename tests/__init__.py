"""The tests' processes hold many objects, so they collect garbage rarely, and not at exit."""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
