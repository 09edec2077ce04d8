"""The figures of reports and previews. None needs a screen."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from instruments.columns import CURRENT, SOC, SOC_STD, SURFACE_TEMPERATURE, TIME, cell_voltages, per_cell
from instruments.files.table import Floats
from labctl.models.model import CellModel

COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
)  # Okabe and Ito's, safe for colour-blindness
_INK = "#333333"


def _figure(
    height: float, rows: int, columns: int = 1, ratios: Sequence[float] | None = None
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, sharex=True, squeeze=False, height_ratios=ratios).ravel())
    for ax in axes:
        ax.grid(color="#e6e6e6", linewidth=0.6)
        ax.spines[["top", "right"]].set_visible(False)
        ax.margins(x=0.01)
    return figure, axes


def _style(cell: int, width: float = 1.0) -> dict[str, Any]:
    return {"color": COLOURS[cell % len(COLOURS)], "label": f"Cell {cell + 1}", "linewidth": width}


def _legend(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) > 1:
        legend = figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 7), frameon=False)
        for line in legend.get_lines():
            line.set_linewidth(2)


def _time(log: pd.DataFrame, ax: Axes) -> Floats:
    seconds = log[TIME].to_numpy()
    size, unit = (3600, "h") if seconds[-1] > 4 * 3600 else (60, "min") if seconds[-1] > 300 else (1, "s")
    ax.set_xlabel(f"Time / {unit}")
    return np.asarray(seconds / size)


def traces(log: pd.DataFrame) -> Figure:
    warm = SURFACE_TEMPERATURE in log
    figure, axes = _figure(4.4 + warm, 2 + warm, ratios=[2.4, 1, 1][: 2 + warm])
    time = _time(log, axes[-1])
    for n, label in enumerate(cell_voltages(log)):
        axes[0].plot(time, log[label], **_style(n))
    axes[0].set_ylabel("Voltage / V")
    axes[1].plot(time, log[CURRENT], color=_INK, linewidth=0.8)
    axes[1].set_ylabel("Current / A")
    if warm:
        axes[2].plot(time, log[SURFACE_TEMPERATURE], color=_INK, linewidth=0.8)
        axes[2].set_ylabel("Cells / °C")
    figure.align_ylabels()
    _legend(figure, axes[0])
    return figure


def parameters(cells: Sequence[CellModel], true_ocv: Sequence[Callable[[float], float]]) -> Figure:
    """Each curve is drawn over the SOC that the data covered."""
    branches = len(cells[0].branches)
    figure, axes = _figure(2.9 * ((branches + 5) // 3), (branches + 5) // 3, 3)
    for n, cell in enumerate(cells):
        soc = np.linspace(*cell.soc_range, 300)
        ocv = np.interp(soc, cell.ocv_soc, cell.ocv_v)
        axes[0].plot(100 * soc, ocv, **_style(n))
        axes[1].plot(100 * soc, 1e3 * (ocv - [true_ocv[n](z) for z in soc]), **_style(n))
        for ax, table in zip(axes[2:], [cell.r0_ohm, *(branch.r_ohm for branch in cell.branches)], strict=False):
            ax.plot(100 * soc, 1e3 * np.interp(soc, cell.soc, table), **_style(n))
    titles = ["Open-circuit voltage", "Its distance from the true OCV", "Series resistance R0"]
    for j in range(branches):
        taus = dict.fromkeys(f"{end(cell.branches[j].tau_s[0] for cell in cells):.3g}" for end in (min, max))
        titles.append(f"Branch {j + 1}, τ = {' to '.join(taus)} s")
    for ax, title, unit in zip(axes, titles, ["V", "mV", *["mΩ"] * (1 + branches)], strict=False):
        ax.set_title(title, fontsize=10)
        ax.set_ylabel(unit)
        ax.set_xlabel("SOC / %")
        ax.tick_params(labelbottom=True)
        if unit == "mΩ":
            ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    _legend(figure, axes[0])
    return figure


def residuals(log: pd.DataFrame, errors_v: Sequence[Floats]) -> Figure:
    figure, axes = _figure(0.6 + 1.1 * len(errors_v), len(errors_v))
    time, reach = _time(log, axes[-1]), 1.1e3 * max(np.abs(error).max() for error in errors_v)
    for n, (ax, error) in enumerate(zip(axes, errors_v, strict=True)):
        ax.plot(time, 1e3 * error, **_style(n, 0.5))
        ax.set_ylim(-reach, reach)
        ax.set_ylabel(f"Cell {n + 1} / mV")
    return figure


def soc_tracking(estimates: pd.DataFrame, true_soc: Floats, first_guess: Floats) -> Figure:
    cells = true_soc.shape[1]
    figure, axes = _figure(3.2 + 1.05 * cells, 1 + cells, ratios=[2.8, *[1] * cells])
    time = _time(estimates, axes[-1])
    # The filter's first moments would dwarf the rest.
    reach = max(1.2, 330 * estimates[per_cell(SOC_STD, cells)].iloc[len(time) // 20 :].max(axis=None))
    for n, (soc, std) in enumerate(zip(per_cell(SOC, cells), per_cell(SOC_STD, cells), strict=True)):
        ax, band = axes[1 + n], 300 * estimates[std]
        axes[0].plot(time, 100 * estimates[soc], **_style(n, 1.6))
        ax.fill_between(time, -band, band, color=COLOURS[n % len(COLOURS)], alpha=0.18, linewidth=0)
        ax.plot(time, 100 * (estimates[soc] - true_soc[:, n]), **_style(n))
        ax.set_ylim(-reach, reach)
        ax.set_ylabel(f"Cell {n + 1}\nerror / points")
    axes[0].plot(time, 100 * true_soc, color="black", linestyle=(0, (4, 4)), linewidth=0.6)[0].set_label("True")
    axes[0].plot([0] * cells, 100 * first_guess, "x", color="black", label="First guess")
    axes[0].set_ylabel("SOC / %")
    figure.align_ylabels()
    _legend(figure, axes[0])
    return figure
