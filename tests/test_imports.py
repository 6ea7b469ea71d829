"""A cycle of imports can hide behind the order in which a program happens to load its modules."""

import pkgutil
import subprocess
import sys

import stream_app

# Libraries stay loaded from one module to the next, which is what makes this quick.
EACH_ON_ITS_OWN = """
import importlib, sys
for name in sys.argv[1:]:
    for loaded in [it for it in sys.modules if it.startswith("stream_app")]:
        del sys.modules[loaded]
    importlib.import_module(name)
"""


def test_every_module_imports_on_its_own():
    names = [module.name for module in pkgutil.walk_packages(stream_app.__path__, "stream_app.")]
    names.remove("stream_app.__main__")
    assert len(names) > 100
    run = subprocess.run([sys.executable, "-c", EACH_ON_ITS_OWN, *names], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
