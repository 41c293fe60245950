"""Runs a case over a list or a grid of parameters."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from ._case import Case
from ._document import Key, inline, leaves, matches, plain, split
from ._errors import InputError, RunError, warn
from ._fingerprint import fingerprint
from ._program import STOPPED
from ._progress import Display, Watcher
from ._result import AnyPath, Result

DONE = ("finished", "steady")
LONGEST_LABEL = 120


@dataclass(frozen=True)
class Run:
    parameters: dict[str, Any]
    overrides: dict[str, Any]
    # All that the case and its overrides give, by whole key.
    settings: dict[Key, Any]
    folder: Path

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {inline(value)}" for key, value in self.parameters.items())

    @property
    def is_done(self) -> bool:
        return (self.folder / "summary.json").exists() and Result(self.folder).status in DONE


def sweep(
    case: Case,
    parameters: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    output: AnyPath,
    *,
    ranks: int = 1,
    set: Mapping[str, Any] | None = None,
    warm_start: bool | None = None,
    progress: Watcher = True,
) -> pd.DataFrame:
    """Runs a case for every combination of `{key: values}`, or for each of a list of `{key: value}`.

    Returns a row for each run: its parameters, `status`, `steps`, `Result.values`, `warnings`, `message` and `folder`.
    A run that fails has a warning and no values, and the sweep goes on; bad input ends it.

    Each run's folder under `output` is named for its parameters and a hash of the case and its files. So a second call
    skips the runs that are done, resumes one that was stopped, and repeats all of them if the case has changed.

    By default a steady run starts from the most similar earlier one, unless the case gives a start that may matter.
    `warm_start` turns that on or off for all runs.
    """
    if isinstance(parameters, pd.DataFrame):
        parameters = [{str(key): value for key, value in row.items()} for row in parameters.to_dict("records")]
    runs = [plan(case, one, set or {}, Path(output).absolute(), warm_start) for one in combinations(parameters)]
    rows, display = [], Display(progress)
    watcher = display.flash if progress is True else progress
    finished: list[Run] = []
    for index, run in enumerate(runs):
        is_done, fault = run.is_done, None
        if progress is True:
            print(f"run {index + 1} of {len(runs)}: {run.label}{', done before' if is_done else ''}", flush=True)
        if not is_done:
            is_warm = forgets_its_start(run) if warm_start is None else warm_start
            fault = solve(case, run, best_start(run, finished) if is_warm else None, ranks, watcher)
            display.clear()
        if fault is None:
            finished.append(run)
        rows.append(row(run, fault))
    table = pd.DataFrame(rows)
    last = [column for column in ("warnings", "message", "folder") if column in table]
    return table[[*table.columns.drop(last), *last]]


def combinations(parameters: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    if not isinstance(parameters, Mapping):
        return [plain(one) for one in parameters]
    lists = plain(parameters)
    for key, values in lists.items():
        if not isinstance(values, list):
            raise InputError(f"{key}: a sweep takes a list of values, but this is {values!r}; put a fixed one in `set`")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def plan(case: Case, parameters: dict[str, Any], fixed: Mapping[str, Any], output: Path, warm: bool | None) -> Run:
    overrides = {**plain(fixed), **parameters}
    settings = dict(leaves(plain(case)))
    for key, value in overrides.items():
        parts = split(key)
        settings = {own: kept for own, kept in settings.items() if own[: len(parts)] != parts}
        settings.update(leaves(value, parts))
    label = quote(",".join(f"{key}={value}" for key, value in parameters.items()), safe="=,")[:LONGEST_LABEL]
    # A forced warm start changes a marched run's answer, so it is part of the input.
    digest = fingerprint({**settings, ("warm_start",): bool(warm)}, case.folder)
    return Run(parameters, overrides, settings, output / f"{label}-{digest}".lstrip(".-"))


def best_start(run: Run, finished: Sequence[Run]) -> Run | None:
    """The last of the finished runs that have the most parameters in common with this one."""
    return max(
        reversed(finished),
        key=lambda other: sum(other.parameters.get(key) == value for key, value in run.parameters.items()),
        default=None,
    )


def forgets_its_start(run: Run) -> bool:
    """`[initial]` may choose among steady states, and a scalar that no boundary holds may keep its initial mean."""
    scalars = {key[1] for key in run.settings if matches(key, ("scalar", "*", "diffusivity"))}
    held = {key[3] for key in run.settings if matches(key, ("boundary", "*", "scalar", "*", "value"))}
    has_start = any(key[:1] == ("initial",) for key in run.settings)
    return run.settings.get(("method", "integrator")) == "steady" and scalars <= held and not has_start


def solve(case: Case, run: Run, source: Run | None, ranks: int, progress: Watcher) -> str | None:
    """Returns the message of a failure."""
    start = {"initial.from": source.folder} if source else {}
    try:
        try:
            case.run(run.folder, ranks=ranks, set={**run.overrides, **start}, restart=True, progress=progress)
        except (InputError, RunError) as error:
            if source is None or error.status == STOPPED:
                raise
            warn(f"{run.label}: the start from {source.label} failed, so it starts afresh: {error}")
            case.run(run.folder, ranks=ranks, set=run.overrides, overwrite=True, progress=progress)
    except RunError as error:
        if error.status == STOPPED:
            raise
        warn(f"{run.label}: {error}")
        return str(error)
    return None


def row(run: Run, fault: str | None) -> dict[str, Any]:
    if fault is not None:
        return {**run.parameters, "status": "failed", "message": fault, "folder": str(run.folder)}
    result = Result(run.folder)
    summary = result.summary
    verdict = {"accuracy.met": summary["accuracy"]["met"]} if summary.get("accuracy") else {}
    head = {**run.parameters, "status": summary["status"], "steps": summary["steps"], **verdict}
    values = {name: value for name, value in result.values.items() if name not in head}
    return {**head, **values, "warnings": summary["warnings"], "message": "", "folder": str(run.folder)}
