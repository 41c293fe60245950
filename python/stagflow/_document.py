"""A case as plain dictionaries and lists, and as TOML."""

import codecs
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._errors import InputError

Key = tuple[str, ...]

# The keys that name a file or a folder, relative to the case file. `*` is any name.
PATHS: tuple[Key, ...] = (("mesh", "file"), ("initial", "from"), ("tables", "*", "file"))


def plain(value: object, place: str = "") -> Any:
    """A copy in TOML's types. NumPy's, tuples and paths are converted."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item, f"{place}.{key}".lstrip(".")) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, bytes | set | frozenset):
        return [plain(item, f"{place}[{index}]") for index, item in enumerate(value)]
    raise InputError(f"{place}: a case holds numbers, text, lists and dictionaries, but this is {value!r}")


def decode(data: bytes) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(0), "utf-8-sig")
    return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")


def inline(value: Any) -> str:
    """A plain value as TOML, on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{inline(key)} = {inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def split(key: str) -> Key:
    """The parts of an override's key, such as `boundary."a.b".type` or `forces[0].name`."""
    return tuple(quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^."\[\]]+)', key))


def leaves(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """What is no table, with its whole key. An empty table counts, since a bare `[accuracy]` changes a run."""
    if isinstance(value, dict) and value:
        for name, item in value.items():
            yield from leaves(item, (*key, name))
    else:
        yield key, value


def matches(key: Key, pattern: Key) -> bool:
    return len(key) == len(pattern) and all(wanted in ("*", part) for part, wanted in zip(key, pattern, strict=True))


def is_path(key: Key, value: object) -> bool:
    return isinstance(value, str) and value != "" and any(matches(key, pattern) for pattern in PATHS)


def with_paths(value: Any, change: Callable[[str], str | Path], key: Key = ()) -> Any:
    """A copy in which each path is changed."""
    if isinstance(value, dict):
        return {name: with_paths(item, change, (*key, name)) for name, item in value.items()}
    return str(change(value)) if is_path(key, value) else value
