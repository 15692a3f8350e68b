"""One set of settings for the command, the node and the docs."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

import vmf_gravity
from test import bags
from test.support import REPOSITORY, python
from vmf_gravity.settings import files
from vmf_gravity.settings.groups import KNOWN, PARAMETERS, PATHS
from vmf_gravity.settings.parameters import Settings


def test_shipped_parameter_file_holds_every_default():
    values, notes = files.read(REPOSITORY / "config" / "vmf_gravity.yaml", KNOWN)
    assert notes == []
    assert Settings().updated(values) == Settings()
    # ROS cannot read an empty list, and the node tells an unset use_mag from a false one.
    unset = {name for name, (_, setting) in PARAMETERS.items() if setting.default == ()} | {
        "use_mag"
    }
    assert values.keys() == {*PARAMETERS, *PATHS} - unset


def test_docs_describe_every_setting_as_the_code_does():
    page = (REPOSITORY / "docs" / "settings.md").read_text()
    for name in (*PARAMETERS, *PATHS):
        line = next(line for line in page.splitlines() if line.startswith(f"| `{name}` |"))
        setting = KNOWN[name]
        assert setting.text.endswith(".")
        assert line.endswith(f"| {setting.text} |")
        assert not setting.limits or f"| {setting.default:g} " in line


def test_shipped_parameter_file_describes_every_setting_as_the_code_does():
    text = (REPOSITORY / "config" / "vmf_gravity.yaml").read_text()
    unwrapped = " ".join(word for word in text.split() if word != "#")
    for name in (*PARAMETERS, *PATHS):
        choices = ", ".join(KNOWN[name].choices)
        comment = KNOWN[name].description + (f" One of: {choices}." if choices else "")
        assert f"{comment} {name}: " in unwrapped
    # gravity.launch.py takes its arguments from this file, so no comment may look like one.
    assert set(re.findall(r"(?m)^    (?:# )?([a-z_.]+): ", text)) == {*PARAMETERS, *PATHS}


def test_versions_agree():
    assert (
        ElementTree.parse(REPOSITORY / "package.xml").findtext("version") == vmf_gravity.__version__
    )


@pytest.mark.parametrize("node", ["vmf_gravity", "/**", "imu_filter", "robot:\n vmf_gravity"])
def test_command_takes_the_nodes_file_and_flags_win(smooth, tmp_path, node):
    bag, file = bags.write(tmp_path / "bag", bags.walk()[2]), tmp_path / "params.yaml"
    file.write_text(
        f"{node}:\n  ros__parameters:\n    gain: 0.1\n    gyro_noise: 1e-2\n    latency: 0.5\n    "
        "smooth:\n      topic: /imu/data_raw\n"
    )
    from_file = smooth.table(bag, "--params-file", file, "--latency", 0)
    np.testing.assert_array_equal(
        from_file.table, smooth.table(bag, "--gyro-noise", 0.01, "--latency", 0).table
    )
    assert not np.allclose(from_file.up, smooth.table(bag).up)


def test_misspelt_and_bad_settings_are_named(smooth, tmp_path):
    bag, file = bags.write(tmp_path / "bag", bags.walk()[2]), tmp_path / "params.yaml"
    file.write_text("/**:\n  ros__parameters:\n    gyro_nois: 0.1\n")
    assert (
        "gyro_nois is ignored; did you mean gyro_noise?"
        in smooth(bag, "-o", tmp_path / "a", "--params-file", file).err
    )
    assert "gyro_noise is -1.0, but must be a number from" in smooth.refusal(
        bag, "--gyro-noise", -1
    )
    file.write_text("{{")
    assert "cannot read" in smooth.refusal(bag, "--params-file", file)


def test_help_imports_nothing_heavy():
    result = python(
        "import sys; sys.modules['numpy'] = None\nfrom vmf_gravity.cli import main; "
        "main(['smooth', '--help'])"
    )
    assert "--keep-topics" in result.stdout


def test_without_ros_the_demo_runs_offline_and_the_node_says_why_not(tmp_path):
    start = "import sys; sys.modules['rclpy'] = None\nfrom vmf_gravity.cli import main\n"
    demo = python(start + f"sys.exit(main(['demo', '-o', {str(tmp_path)!r}]))")
    assert demo.returncode == 0, demo.stderr
    assert "only the offline half" in demo.stdout
    assert (tmp_path / "report.png").stat().st_size > 20_000
    node = python(start + "sys.exit(main(['node']))")
    assert node.returncode == 1
    assert node.stderr.count("\n") == 1
    assert "ROS 2 is not available" in node.stderr
