import os
import subprocess

import pytest

from harness.servers import BIN


@pytest.fixture
def calibrator(tmp_path):
    """Runs the installed command, as a user would."""

    def command(*arguments, status=0, **environment):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        done = subprocess.run(
            [BIN / "calibrator", *map(str, arguments)],
            env=inherited | {"XDG_CACHE_HOME": str(tmp_path / "cache")} | environment,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return command
