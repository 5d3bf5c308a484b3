"""Finished steps and sampler checkpoints, kept under a checksum of all that they depend on."""

import io
import zipfile
from typing import Any

import numpy as np

from fitting.study.folder import PRIVATE, RunFolder, digest
from fitting.study.versions import environment

Arrays = dict[str, Any]
_CHECKSUM_LENGTH = len(digest(b""))


def key_of(*inputs: object) -> str:
    return digest(repr((environment(), inputs)).encode())[:24]


class Store:
    """Holds one entry for each slot, such as a fit's step. With no folder it keeps nothing."""

    def __init__(self, folder: RunFolder | None) -> None:
        self._folder = folder

    def load(self, slot: str, key: str) -> Arrays | None:
        content = self._folder.read_private(f"steps/{slot}.{key}.npz") if self._folder else None
        if content is None:
            return None
        checksum, content = content[-_CHECKSUM_LENGTH:], content[:-_CHECKSUM_LENGTH]
        if checksum != digest(content).encode():  # damaged, so done again
            return None
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                # `save` packs nothing, so a step that unpacks to more than its size is not ours.
                if sum(member.file_size for member in archive.infolist()) > len(content):
                    return None
            return dict(np.load(io.BytesIO(content), allow_pickle=False))
        except (ValueError, OSError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile):  # nor is this
            return None

    def save(self, slot: str, key: str, arrays: Arrays) -> None:
        """The archive is followed by its checksum, since a zip file's own leave out its headers."""
        if self._folder:
            buffer = io.BytesIO()
            np.savez(buffer, **arrays)
            content = buffer.getvalue()
            self._folder.write_private(f"steps/{slot}.{key}.npz", content + digest(content).encode())
            self.drop(slot, keep=f"{slot}.{key}.npz")

    def save_traceback(self, slot: str, text: str) -> str:
        """Gives its path in the run folder. With no text, it removes an earlier one."""
        if not self._folder:
            return ""
        name = f"tracebacks/{slot}.txt"
        if text:
            self._folder.write_private(name, text.encode(errors="replace"))
        else:
            self._folder.remove_private(name)
        return f"{PRIVATE}/{name}"

    def drop(self, slot: str, keep: str = "") -> None:
        if self._folder:
            self._folder.remove_private(f"steps/{slot}.*.npz", keep)
