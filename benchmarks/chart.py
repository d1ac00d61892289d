"""Draws the README's chart from the tables in docs/benchmarks.md: python -m benchmarks.chart"""

import re

from matplotlib.figure import Figure

from benchmarks.harness import ROOT


def main() -> None:
    text = (ROOT / "docs" / "benchmarks.md").read_text()
    tables = re.findall(r"^M3 monthly, (\S+)\n\n((?:\|.*\n)+)", text, re.MULTILINE)
    figure = Figure((10, 2.6), layout="constrained")
    figure.suptitle("Milliseconds to fit and forecast one M3 monthly series (warm, two cores)")
    for axes, (model, table) in zip(
        figure.subplots(1, len(tables), sharey=True), tables, strict=True
    ):
        header, _, *rows = (
            [x.strip() for x in line.split("|")[1:-1]] for line in table.splitlines()
        )
        cells = {row[0]: row[header.index("warm ms a series")] for row in rows if "," not in row[0]}
        times = [float(cell.replace(",", "")) for cell in cells.values()]
        bars = axes.barh(list(cells), times, color=["#1f6fb2"] + ["#b4b9c1"] * (len(times) - 1))
        axes.bar_label(bars, list(cells.values()), padding=3, fontsize=9)
        axes.set(
            title=model.replace("(0,0,0)", ""),
            xticks=[],
            xlim=(0, 1.35 * max(times)),
            ylim=(4.6, -0.6),
        )
        axes.spines[["top", "right", "bottom"]].set_visible(False)
        axes.tick_params(left=False)
    figure.savefig(ROOT / "docs" / "images" / "speed.png", dpi=110)


if __name__ == "__main__":
    main()
