"""A result as a notebook shows it: the warnings, the chief numbers and the chief pictures."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

SIZES = ("triangles", "tetrahedra", "unknowns", "ranks", "steps", "time")
CHIEF_VALUES = re.compile(
    r"forces\..*\.(c[dl](\.mean)?|strouhal)|fluxes\..*\.(volume|mean_pressure|\w+_bulk)|errors\.\w+", re.DOTALL
)
CHIEF_PICTURES = re.compile(r"speed|speed_near|pressure|walls\.shear|history|(forces|accuracy).*", re.DOTALL)


def html(
    title: str,
    summary: Mapping[str, Any],
    values: Mapping[str, float],
    pictures: Mapping[str, Path],
    faults: Sequence[str],
) -> str:
    notices = [*filter(None, [summary.get("message")]), *summary.get("warnings", []), *faults]
    rows = {key: f"{summary[key]:,.10g}" for key in SIZES if key in summary}
    if "seconds" in summary:
        rows["seconds"] = f"{sum(summary['seconds'][part] for part in ('setup', 'stepping', 'output')):.3g}"
    for name, value in values.items():
        if f"{name}.error" in values:
            rows[name] = f"{value:.7g} ± {values[f'{name}.error']:.2g}"
        elif CHIEF_VALUES.fullmatch(name) and not math.isnan(value):
            rows[name] = f"{value:.6g}"
    scalars = summary.get("case", {}).get("scalar", {})
    shown = [name for name in pictures if CHIEF_PICTURES.fullmatch(name) or name in scalars]
    parts = [
        f"<h4>{escape(title)}</h4>",
        *(f"<p>&#9888; {escape(notice)}</p>" for notice in notices),
        "<table>",
        *(f'<tr><th style="text-align: left">{escape(name)}</th><td>{text}</td></tr>' for name, text in rows.items()),
        "</table>",
        *(image(name, pictures[name]) for name in shown),
    ]
    # The classes keep a notebook from reading the user's `$` as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def image(name: str, file: Path) -> str:
    data = base64.b64encode(file.read_bytes()).decode()
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{data}" style="width: 32em; max-width: 100%">'
