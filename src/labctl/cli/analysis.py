"""The commands that work on files: demo, convert, identify, simulate and estimate."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import labctl
from instruments.columns import SOC, SOC_STD
from labctl.cli.options import Columns, CurrentSign, Force, Guess, Log, ModelFile, TableOut, pairs
from labctl.cli.terminal import say, show_table, stages

app = Typer()


@app.command()
def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to leave the files. By default, labctl-demo.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="Picks the cells' spread and the sensors' errors.")] = 0,
    force: Force = False,
) -> None:
    """Test, identify and track four simulated cells."""
    with stages(announce=True) as progress:
        result = labctl.demo(out, seed=seed, force=force, progress=progress)
    from labctl.report.demo_page import summary

    say("")
    show_table(summary(result))
    say(f"\nReport: {result.folder / 'report.html'}\nModel:  {result.folder / 'model.json'}\nRuns:   {result.folder}")


@app.command()
def convert(
    log: Log, out: TableOut, column: Columns = None, current_sign: CurrentSign = None, force: Force = False
) -> None:
    """Write a log as a Battery Data Format table."""
    table = labctl.convert(log, out, columns=pairs(column, "--column"), current_sign=current_sign, force=force)
    say(f"Wrote {len(table):,} rows to {out}")


@app.command()
def identify(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Logs or run folders of one cell or one pack.")],
    out: Annotated[Path, Option(metavar="MODEL.json", help="The model to write.")],
    capacity: Annotated[
        float | None, Option(metavar="AH", help="The charge from SOC 1 to 0. By default, found.")
    ] = None,
    structure: Annotated[str, Option(metavar="NAME", help="default, rint, 1rc, 2rc or 3rc.")] = "default",
    column: Columns = None,
    current_sign: CurrentSign = None,
    force: Force = False,
) -> None:
    """Fit a circuit model to pulse tests or drive cycles."""
    import numpy as np

    from labctl.models.simulation import pulse_resistance

    with stages() as progress:
        progress("Fitting", 0.0)
        model = labctl.identify(
            logs,
            capacity,
            structure=structure,
            out=out,
            columns=pairs(column, "--column"),
            current_sign=current_sign,
            force=force,
            progress=lambda done: progress("Fitting", done),
        )
    rows = [["", "Capacity / Ah", "SOC covered", "OCV when full / V", "10 s pulse at 50 % / mOhm", "Fit RMSE / mV"]]
    for n, cell in enumerate(model.cells):
        low, high = (round(100 * soc) for soc in cell.soc_range)
        full_v, pulse_ohm = np.interp(1, cell.ocv_soc, cell.ocv_v), pulse_resistance(cell, 0.5, 10)
        figures = f"{cell.capacity_ah:.4g}", f"{low} to {high} %", f"{full_v:.3f}", f"{1e3 * pulse_ohm:.4g}"
        rows.append([f"Cell {n + 1}", *figures, f"{1e3 * cell.error.rmse_v:.1f}"])
    show_table(rows)
    say(f"Wrote {out}")


@app.command()
def simulate(
    model: ModelFile,
    log: Log,
    soc0: Annotated[float, Option(metavar="Z", help="The starting SOC, from 0 to 1.")],
    out: TableOut,
    column: Columns = None,
    current_sign: CurrentSign = None,
    force: Force = False,
) -> None:
    """Predict the voltage under a log's current."""
    columns = pairs(column, "--column")
    table = labctl.simulate(model, log, soc0, out=out, columns=columns, current_sign=current_sign, force=force)
    say(f"Wrote {len(table):,} rows to {out}")


@app.command()
def estimate(
    model: ModelFile,
    log: Log,
    out: TableOut,
    soc0: Guess = None,
    method: Annotated[str, Option(metavar="NAME", help="The estimator.")] = "ekf",
    column: Columns = None,
    current_sign: CurrentSign = None,
    force: Force = False,
) -> None:
    """Estimate SOC, with its uncertainty, along a log."""
    columns = pairs(column, "--column")
    table = labctl.estimate(
        model, log, soc0, method=method, out=out, columns=columns, current_sign=current_sign, force=force
    )
    soc, std = 100 * table[[SOC, SOC_STD]].iloc[-1]
    say(f"Wrote {len(table):,} rows to {out}. The last SOC is {soc:.1f} %, with a standard deviation of {std:.1f}.")
