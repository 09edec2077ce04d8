import re
from pathlib import Path

import pytest

from procedures.text import parse_steps

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", ["rate_test.txt", "staircase.py", "find_pulse_limit.py"])
def test_an_example_runs_as_its_first_line_says(cli, tmp_path, name):
    arguments = (ROOT / "examples" / name).read_text().splitlines()[0].rstrip('"').split(f"examples/{name}")[1].split()
    arguments[arguments.index("--out") + 1] = tmp_path
    code, out, _ = cli("run", ROOT / "examples" / name, *arguments)
    assert code == 0 and "completed" in out


def test_the_manuals_step_lines_parse(tmp_path):
    (tmp_path / "cycle.csv").write_text("time / s,current / A\n0,1\n1,0\n")
    blocks = re.findall(r"```steps\n(.*?)```", (ROOT / "docs" / "procedures.md").read_text(encoding="utf-8"), re.DOTALL)
    assert blocks and all(parse_steps(block, tmp_path) for block in blocks)
