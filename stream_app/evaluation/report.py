"""Tables as Markdown and as plots."""

from pathlib import Path

from stream_app.evaluation.study import ResultTable


def _cell(value: str | float | None) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return "".join(f"\\{it}" if it in "|<>[]\\" else it if it.isprintable() else " " for it in value)
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.0e}" if 0 < value < 0.001 else f"{value:.3f}" if abs(value) <= 1 else f"{value:.1f}"


def markdown(table: ResultTable) -> str:
    """Return a table as a Markdown section, with its title and note."""
    rows = [list(table.columns), *([_cell(value) for value in row] for row in table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)
    return "\n".join([f"## {table.title}", "", table.note, "", *lines, ""])


def plot(table: ResultTable, path: Path) -> None:
    """Draw a table as bars or lines, and save the image to `path`. It needs matplotlib."""
    from matplotlib.figure import Figure

    names = [str(name).replace("$", r"\$") for name, *_ in table.rows]
    name_column, *value_columns = table.columns
    series = table.plotted or value_columns
    height = 4.5 if table.plot == "lines" else 1.8 + 0.13 * len(names) * (len(series) + 1)
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots()
    for number, column in enumerate(series):
        values = [float(row[table.columns.index(column)] or 0) for row in table.rows]
        if table.plot == "lines":
            axes.plot([float(name.split("-")[0]) for name in names], values, marker="o", label=column)
            axes.set_xlabel(name_column)
        else:
            step = 1 / (len(series) + 1)
            axes.barh([at + (number + 1) * step - 0.5 for at in range(len(names))], values, step, label=column)
            axes.set_yticks(range(len(names)), names)
            axes.set_ylim(len(names) - 0.5, -0.5)
    axes.set_axisbelow(True)
    axes.grid(axis="y" if table.plot == "lines" else "x", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(table.note, fontsize=9, wrap=True)
    figure.suptitle(table.title)
    figure.legend(loc="outside lower center", ncols=min(4, len(series)), frameon=False)
    figure.savefig(path, dpi=110)
