import os
import subprocess
import sys
import warnings

import pytest
from matplotlib import get_cachedir

from sslbayes import DataError, DataWarning
from sslbayes.inference import run_jobs


def test_one_worker_runs_here_a_job_at_a_time():
    started = []
    results = run_jobs(lambda job: started.append(job) or os.getpid(), "ab", workers=1)
    assert next(results) == (0, os.getpid())
    assert started == ["a"]


def test_seeds_depend_only_on_the_key():
    def seeds(keys, **options):
        return dict(run_jobs(lambda job, seed: seed, dict.fromkeys(keys), **options))

    whole = seeds("abc", workers=1, seed=1)
    assert len(set(whole.values())) == 3
    assert seeds("cb", workers=2, seed=1) == {key: whole[key] for key in "bc"}
    assert seeds("abc", workers=1, seed=2) != whole


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_loses_no_other_job(workers):
    def job(n):
        if n == 0:
            raise DataError("zero")
        warnings.warn("averaged", DataWarning, stacklevel=1)
        return 2 * n

    done = {}
    with pytest.raises(DataError, match="zero"), pytest.warns(DataWarning, match="averaged"):
        done.update(run_jobs(job, range(4), workers=workers))
    assert done == {1: 2, 2: 4, 3: 6}


def test_no_jobs_and_no_workers():
    assert not list(run_jobs(abs, []))
    with pytest.raises(DataError, match="workers"):
        run_jobs(abs, [1], workers=0)


def test_an_unguarded_script_runs_once_and_quietly(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from sslbayes.inference import run_jobs\n"
        "print(sorted(run_jobs(lambda n: n * n, [2, 3], workers=2)))\n"
    )
    # ArviZ 0.23 warns on import unless its cache says that it already has today.
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": get_cachedir()}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
    assert done.stdout == "[(0, 4), (1, 9)]\n"
    assert "Warning" not in done.stderr
