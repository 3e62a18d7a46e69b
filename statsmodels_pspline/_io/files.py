"""Files that are written and read whole, or not at all."""

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import IO, Any

from statsmodels.iolib.smpickle import load_pickle

from .._typing import FilePath


def write_whole(target: FilePath | IO[bytes], content: bytes) -> None:
    """Write to an open file, or replace the file at a path in one step."""
    if not isinstance(target, str | os.PathLike):
        target.write(content)
        return

    path = Path(os.path.realpath(target))  # a link is followed, not replaced
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        path.write_bytes(content)  # a pipe or a device; else it gives the usual error
        return
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: {path.parent} is no folder.")

    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            if path.exists():
                shutil.copymode(path, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def load_whole(source: FilePath | IO[bytes]) -> Any:
    """Unpickle from a path or an open file, and say so if it is cut off."""
    try:
        return load_pickle(source)
    except (EOFError, pickle.UnpicklingError) as error:
        raise ValueError(
            f"{getattr(source, 'name', source)} is cut off or damaged, or is no saved "
            f"result ({error}). Copy it again, or save the results anew."
        ) from error
