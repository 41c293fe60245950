"""Tells whether two runs have the same input: the case, and the content of the files that it reads."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ._document import Key, inline, is_path

DIGITS = 10
INCLUDED = re.compile(rb'(?:Include|Merge|ShapeFromFile)\s*\(?\s*"([^"]+)"')
# Of an earlier result, of SimVascular's mesh, and of OpenFOAM's.
IN_FOLDERS = (
    *("history.csv", "*.vt[up]*", "mesh-surfaces/*", "constant/polyMesh/*", "polyMesh/*"),
    *(f"{name}*" for name in ("points", "faces", "owner", "neighbour", "boundary", "cellZones")),
)


def fingerprint(settings: Mapping[Key, Any], folder: Path) -> str:
    digest = hashlib.sha256(inline([[list(key), value] for key, value in settings.items()]).encode())
    for key, value in settings.items():
        for file in files_read(folder / value, set()) if is_path(key, value) else ():
            with file.open("rb") as stream:
                while block := stream.read(1 << 20):
                    digest.update(block)
    return digest.hexdigest()[:DIGITS]


def files_read(path: Path, seen: set[Path]) -> Iterator[Path]:
    """The file, and those that the program may read with it. What is missing is for the program to report."""
    if path.is_file() and path.resolve() not in seen:
        seen.add(path.resolve())
        yield path
        if path.suffix.lower() == ".geo":
            for name in INCLUDED.findall(path.read_bytes()):
                yield from files_read(path.parent / os.fsdecode(name), seen)
    if path.is_dir() or {".foam", ".OpenFOAM", ".vtu"}.intersection(path.suffixes):
        folder = path if path.is_dir() else path.parent
        yield from (file for pattern in IN_FOLDERS for file in sorted(folder.glob(pattern)) if file.is_file())
