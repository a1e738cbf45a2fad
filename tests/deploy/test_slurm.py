"""`deploy/slurm.sh` under a real Slurm. The story asserts as it goes, in namespaces of its own."""

import shutil
from pathlib import Path

import pytest

from tests.cluster.tools import tell_story

pytestmark = [pytest.mark.ray, pytest.mark.root]


def test_a_job_from_another_folder_is_requeued_and_another_is_cancelled(tmp_path):
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        pytest.skip("needs Slurm and munge")
    script = Path(__file__).parents[2] / "deploy" / "slurm.sh"
    tell_story(Path(__file__).parent / "fixtures" / "slurm.py", tmp_path, SCRIPT=str(script))
