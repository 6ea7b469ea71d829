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


def test_a_small_assign_does_not_wait_for_numba(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "0")
    (tracks := tmp_path / "ana.csv").write_text(
        "time,lat,lon\n" + "".join(f"{1_700_000_000 + 30 * at},48.1,11.5\n" for at in range(5000))
    )
    command = [sys.executable, "-X", "importtime", "-m", "stream_app", "assign", tracks]
    run = subprocess.run(command, capture_output=True, text=True, check=True)

    assert "5,000 fixes read" in run.stderr and "stream_app.tracking.scan" in run.stderr
    assert "numba" not in run.stderr.split()
