"""Programs that follow the user docs run to their end."""

import os
import sys

import pytest

from tests.commands import run
from tools.export import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("name", ["train_and_correct", "refine_and_survey"])
def test_a_users_program_runs(tmp_path, name):
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = run(sys.executable, ROOT / f"tests/programs/{name}.py", cwd=tmp_path, env=variables)
    assert printed.endswith("Finished with status 0\n")
