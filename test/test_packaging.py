"""What rosdep, colcon and the GitHub workflow make of this checkout."""

import pytest
import yaml

from test.support import REPOSITORY, python


@pytest.mark.parametrize(
    ("distro", "has_numba"),
    [("humble", True), ("jazzy", False), ("kilted", False), ("lyrical", True), ("rolling", True)],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_numba_is_asked_for_where_ubuntu_has_it(distro, has_numba):
    package = pytest.importorskip("catkin_pkg.package").parse_package(str(REPOSITORY))
    package.evaluate_conditions({"ROS_DISTRO": distro})
    names = {depend.name for depend in package.exec_depends if depend.evaluated_condition}
    assert ("python3-numba" in names, "python3-bs4" in names) == (has_numba, True)


def test_the_workflow_sources_its_install_before_it_runs_the_command():
    workflow = yaml.safe_load((REPOSITORY / ".github" / "workflows" / "ros.yml").read_text())
    script = workflow["jobs"]["colcon"]["steps"][-1]["run"]
    places = [script.index(x) for x in ("colcon build", "source install/", "vmf-gravity demo")]
    assert places == sorted(places)


def test_the_tests_are_collected_with_only_what_apt_gives():
    done = python(f"""
import sys, pytest
for name in ("rosbags", "mcap", "zstandard", "numba", "pandas", "vqf"):
    sys.modules[name] = None
sys.exit(pytest.main(["--co", "-q", "-p", "no:cacheprovider", {str(REPOSITORY / "test")!r}]))
""")
    assert done.returncode == 0, done.stdout[-2000:]
    assert all(name in done.stdout for name in ("test_cache.py::", "test_tables.py::"))
