"""The manual's examples run as written, and its links and lists are whole.

A page's `python` and `sh` blocks run in order in one folder. A block whose first line is a comment that holds only a
file's name is saved as that file. Other blocks are only shown.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main

import labctl
import procedures
from labctl.cli import app
from labctl.models.circuit import circuit_of
from labctl.models.response import impedance, small_signal_elements

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}
BLOCKS = {name: re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text) for name, text in TEXTS.items()}


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """The files that the examples take a reader to have."""
    folder = tmp_path_factory.mktemp("given")
    model = labctl.Model.load(
        shutil.copy(Path(labctl.__file__).parent / "benches" / "simulated_cell.json", folder / "model.json")
    )
    generator, cell = np.random.default_rng(0), model.cells[0]
    level = np.repeat([0, -2, 0, 1.5, 0, -1, 0], [5, 5, 20, 5, 20, 170, 400])
    c_rates = {"hppc.csv": np.tile(level, 10), "drive.csv": generator.uniform(-1.6, 0.6, 200).repeat(5)}
    for name, c_rate in c_rates.items():
        log = pd.DataFrame({"Test Time / s": 2.0 * np.arange(len(c_rate)), "Current / A": cell.capacity_ah * c_rate})
        log["Surface Temperature / degC"] = 25.0
        log["Voltage / V"] = generator.normal(labctl.simulate(model, log, 1.0)["Model Voltage / V"], 3e-4)
        log.to_csv(folder / name, index=False)
    hz, circuit = np.geomspace(100, 0.003, 30), circuit_of(cell)
    z = impedance(circuit, small_signal_elements(circuit, 0.5, 25.0), hz)
    pd.DataFrame({"f / Hz": hz, "Z' / ohm": z.real, "Z'' / ohm": z.imag, "SOC / 1": 0.5}).to_csv(
        folder / "eis.csv", index=False
    )
    return folder


@pytest.mark.parametrize("page", [name for name in PAGES if {"python", "sh"} & {kind for kind, _ in BLOCKS[name]}])
def test_a_pages_examples_run(page, given, cli, tmp_path, monkeypatch):
    shutil.copytree(given, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    names = {"__name__": "__main__"}
    for kind, block in BLOCKS[page]:
        if saved := re.match(r"# ([\w/-]+\.\w+)\n", block):
            Path(saved[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(saved[1]).write_text(block, encoding="utf-8")
        elif kind == "python":
            exec(compile(block, page, "exec"), names)
        elif kind == "sh":
            for line in block.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if program == "labctl":
                    code, _, errors = cli(*arguments)
                    assert code == 0, f"{line}\n{errors}"
                elif not shutil.which("cc"):
                    pytest.skip("the rest of the page needs a C compiler")
                else:
                    subprocess.run(line, shell=True, check=True)


def commands(group=None, prefix="labctl"):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", {option for parameter in command.params for option in parameter.opts}


def test_commands_that_are_only_shown_have_real_options():
    known = dict(commands())
    lines = [line for blocks in BLOCKS.values() for _, block in blocks for line in block.splitlines()]
    shown = [line.partition(" #")[0] for line in lines if line.startswith("labctl ")]
    assert len(shown) > 20
    for line in shown:
        [name] = [name for name in known if f"{line} ".startswith(f"{name} ")]
        assert set(re.findall(r" (--[\w-]+)", line)) <= known[name], line


def test_the_api_page_lists_every_public_name_and_command():
    page = TEXTS["api.md"]
    assert not [name for name in [*labctl.__all__, *procedures.__all__] if f"`{name}`" not in page]
    assert not [name for name, _ in commands() if f"`{name.removeprefix('labctl ')}`" not in page]


def test_links_lead_somewhere_and_the_readme_leads_to_every_page():
    for name, text in TEXTS.items():
        for target in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (PAGES[name].parent / target).exists(), f"{name}: {target}"
    assert not [name for name in PAGES if name != "README.md" and f"(docs/{name})" not in TEXTS["README.md"]]
