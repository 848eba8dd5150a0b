import gc
import sys

import pytest
from hypothesis import settings

from sims import app

settings.register_profile("seeded", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # What the imports made lives to the end, so the collector need not walk through it again and again.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def sim(tmp_path, monkeypatch, capsys):
    """Run calpha-sim in this process, in an empty folder. Returns its standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(*overrides, status=0):
        # Forget what a new process would not know.
        for name in [name for name in sys.modules if name.startswith("my_")]:
            del sys.modules[name]
        found, error = app.main(["n_jobs=1", *overrides]), (streams := capsys.readouterr()).err
        run.printed = streams.out
        assert found == status, error
        return error

    return run
