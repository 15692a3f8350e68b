"""The command line parses negative numbers, and prints names without control characters."""

import shlex

import pytest

from test import bags
from test.motions import tumbled
from vmf_gravity.cli import main
from vmf_gravity.cli.parser import make_parser
from vmf_gravity.settings.groups import PARAMETERS

NUMBERS = {n: s for n, (_, s) in PARAMETERS.items() if s.limits or s.names}


@pytest.mark.parametrize("text", ["-2e-05", "-.5E+1", "-3."])
def test_every_number_may_be_negative_in_any_notation(text):
    for name, setting in NUMBERS.items():
        flag, count = "--" + name.removeprefix("smooth.").replace("_", "-"), len(setting.names)
        args = make_parser().parse_args(["smooth", flag, *[text] * (count or 1), "in", "-o", "out"])
        assert vars(args)[name] == ([float(text)] * count or float(text))


def test_calibrate_keeps_names_as_text(tmp_path, capsys):
    calibrate, escape = bags.Command(tmp_path, capsys, "calibrate"), "\x1b]0;x\x07\x9b"
    messages = bags.recorded(tumbled(20), topic=f"/a{escape}")
    bag, file = bags.write(tmp_path / "bag", messages), tmp_path / "my imu's $file.yaml"
    done = calibrate(bag, "-o", file)
    assert shlex.split(done.out.splitlines()[-1])[-1] == str(file)
    said = [done.out, file.read_text(), calibrate(bag, "-o", tmp_path / "b", "--topic", "c").err]
    said.append(calibrate(tmp_path / escape, "-o", tmp_path / "b").err)
    with pytest.raises(SystemExit):
        main(["calibrate", "in", escape, "-o", "out"])
    assert "".join([*said, capsys.readouterr().err]).replace("\n", "").isprintable()
