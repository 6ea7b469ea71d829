"""The `sojourn` command as a whole."""

import subprocess
import sys

HELP_THEN_MODULES = """
import sys
from stream_app.cli.main import sojourn
sojourn(["--help"], standalone_mode=False)
print(*sys.modules, file=sys.stderr)
"""


def test_help_imports_nothing_heavy():
    run = subprocess.run([sys.executable, "-c", HELP_THEN_MODULES], capture_output=True, text=True, check=True)

    assert "worker" in run.stdout
    assert not {"aiohttp", "aiokafka", "faust", "highspy", "numpy", "pydantic", "scipy"} & set(run.stderr.split())
