"""Finished steps and sampler checkpoints, kept under a checksum of all that they depend on."""

import io
import zipfile
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fitting.study.folder import RunFolder, digest

Arrays = dict[str, Any]


@cache
def code_fingerprint() -> str:
    """Changes with any source file of lynxfit."""
    package = Path(__file__).parent.parent
    sources = sorted(
        path for kind in ("py", "toml", "j2", "typ", "html", "css") for path in package.rglob(f"*.{kind}")
    )
    own = [path for path in sources if path.parent.name != "pipelines"]
    return digest(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in own))


def key_of(*inputs: object) -> str:
    return digest(repr((code_fingerprint(), version("numpy"), version("scipy"), inputs)).encode())[:24]


class Store:
    """Holds one entry for each slot, such as a fit's step. With no folder it keeps nothing."""

    def __init__(self, folder: RunFolder | None) -> None:
        self._folder = folder

    def load(self, slot: str, key: str) -> Arrays | None:
        content = self._folder.read_private(f"steps/{slot}.{key}.npz") if self._folder else None
        if content is None:
            return None
        try:
            return dict(np.load(io.BytesIO(content), allow_pickle=False))
        except (ValueError, OSError, EOFError, zipfile.BadZipFile):  # damaged, so it is done again
            return None

    def save(self, slot: str, key: str, arrays: Arrays) -> None:
        if self._folder:
            np.savez(buffer := io.BytesIO(), **arrays)
            self._folder.write_private(f"steps/{slot}.{key}.npz", buffer.getvalue())
            self.drop(slot, keep=f"{slot}.{key}.npz")

    def drop(self, slot: str, keep: str = "") -> None:
        if self._folder:
            self._folder.remove_private(f"steps/{slot}.*.npz", keep)
