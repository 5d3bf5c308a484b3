"""A run folder: one writer at a time, whole files or none, and never a file that is someone else's."""

import hashlib
import json
import os
import shutil
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import filelock

from fitting.errors import InputError

PRIVATE = ".lynxfit"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class RunFolder:
    """Use through `open_folder`. A manifest holds the checksums of the files that lynxfit wrote."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._scratch = path / PRIVATE / "scratch"
        self._lock = threading.Lock()
        shutil.rmtree(self._scratch, ignore_errors=True)  # what a killed run left half written
        self._scratch.mkdir()
        try:
            self._manifest: dict[str, list[str]] = dict(
                json.loads(self.read_private("manifest.json") or b"{}")
            )
        except (ValueError, TypeError):
            self._manifest = {}

    def read_private(self, name: str) -> bytes | None:
        try:
            return (self.path / PRIVATE / name).read_bytes()
        except FileNotFoundError:
            return None

    def write_private(self, name: str, content: bytes) -> None:
        self._replace(self.path / PRIVATE / name, content)

    def remove_private(self, pattern: str, keep: str = "") -> None:
        for path in (self.path / PRIVATE).glob(pattern):
            if path.name != keep:
                path.unlink(missing_ok=True)

    def _replace(self, target: Path, content: bytes) -> None:
        partial = self._scratch / uuid.uuid4().hex
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def _on_disk(self, name: str) -> str | None:
        target = self.path / name
        if target.is_file():
            return digest(target.read_bytes())
        blocked = any(parent.is_file() for parent in target.parents)
        return "something else" if blocked or os.path.lexists(target) else None

    def owns(self, name: str) -> bool:
        """Is the file there, and as lynxfit wrote it?"""
        return self._on_disk(name) in self._manifest.get(name, [])

    def written(self) -> list[str]:
        return list(self._manifest)

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if self._on_disk(name) is not None and not self.owns(name):
                raise InputError(
                    f"{self.path / name}: lynxfit did not write this file, or it was changed since, so it is "
                    "left as it is. Move it away, or choose another folder with --out."
                )

    def publish(self, files: Mapping[str, bytes]) -> None:
        with self._lock:
            changed = {
                name: content for name, content in files.items() if self._on_disk(name) != digest(content)
            }
            self.check_free(changed)
            # The manifest goes first and allows both versions, so that a run killed here can be resumed.
            for name, content in changed.items():
                self._manifest[name] = [*filter(None, [self._on_disk(name)]), digest(content)]
            self._save_manifest()
            for name, content in changed.items():
                self._replace(self.path / name, content)

    def withdraw(self, names: Iterable[str]) -> None:
        """Remove outdated files, unless the user has changed them."""
        with self._lock:
            for name in list(names):
                inside = (self.path / name).resolve().is_relative_to(self.path.resolve())
                if inside and self.owns(name):
                    (self.path / name).unlink()
                self._manifest.pop(name, None)
            self._save_manifest()

    def _save_manifest(self) -> None:
        self.write_private("manifest.json", json.dumps(self._manifest, indent=0).encode())


@contextmanager
def open_folder(path: Path) -> Iterator[RunFolder]:
    lock = filelock.FileLock(path / PRIVATE / "lock")  # the system releases it if the process dies
    try:
        (path / PRIVATE).mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{path}: another run is using this folder. Wait for it, or choose another --out."
        ) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{path}: cannot be used as a folder ({error.strerror}). Choose another --out."
        ) from None
    try:
        yield RunFolder(path)
    finally:
        lock.release()
