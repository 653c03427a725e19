import sys

import pytest

# Anywhere else KeOps is a dependency, so a missing package or compiler fails and does not skip.
needs_keops = pytest.mark.skipif(sys.platform == "win32", reason="KeOps does not run on Windows")
