"""The versions that a run records."""

import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from feedermarket.core.software import VERSIONS, conflicts, other_versions, solver_version

ROOT = Path(__file__).parents[2]
SOFTWARE = "from feedermarket.core.software import *"


def printed(code, **env):
    command = [sys.executable, "-P", "-c", code]
    return json.loads(subprocess.check_output(command, env=os.environ | env))


def test_a_build_is_known_by_its_code_alone(tmp_path):
    def build():
        code = f"{SOFTWARE}; import json; print(json.dumps(required_versions()))"
        return printed(code, PYTHONPATH=str(tmp_path))["feedermarket"]

    for package in ROOT.glob("[csw]*/feedermarket*/"):
        unwanted = shutil.ignore_patterns("__pycache__", "*.csv", "*.json")
        shutil.copytree(package, tmp_path / package.name, ignore=unwanted)
    errors = tmp_path / "feedermarket/core/errors.py"
    errors.write_bytes(errors.read_bytes().replace(b"\n", b"\r\n"))
    errors.with_suffix(".py.orig").write_text("left by a merge")
    errors.with_name(".#errors.py").symlink_to("an editor's lock")
    builds = [build()]
    assert builds == [VERSIONS["feedermarket"]]

    for package in tmp_path.iterdir():
        with (package / "__init__.py").open("a") as file:
            file.write("# changed\n")
        builds.append(build())
    assert len(set(builds)) == 5
    assert {one.partition("+")[0] for one in builds} == {version("feedermarket")}


def test_loading_the_client_or_the_executor_works_out_no_version():
    code = f"import feedermarket.client.clients, feedermarket_workers.executor; {SOFTWARE}"
    assert printed(f"{code}; print(required_versions.cache_info().misses)") == 0


@pytest.mark.parametrize("name", VERSIONS)
def test_every_difference_is_reported_and_all_but_the_slight_ones_conflict(name):
    theirs, difference = {**VERSIONS, name: "0.1"}, {name: ("0.1", VERSIONS[name])}
    assert other_versions(theirs) == difference
    assert conflicts(theirs) == ({} if name in ("blas", "platform", "pydantic") else difference)


def test_a_solver_counts_where_the_run_could_tell_its_version():
    ours = f"highs {version('highspy')}"
    assert solver_version("highs") == {"solver": ours}
    assert conflicts({**VERSIONS, "solver": ours}) == {}
    assert conflicts({**VERSIONS, "solver": "highs 0.1"}) == {"solver": ("highs 0.1", ours)}
    assert solver_version("no solver") == {"solver": "no solver unknown"}
    assert conflicts({**VERSIONS, "solver": "highs unknown"}) == {}
