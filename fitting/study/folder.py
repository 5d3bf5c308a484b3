"""A run folder: one writer at a time, whole files or none, and never a file that is someone else's."""

import hashlib
import json
import os
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import filelock
from pydantic import TypeAdapter, ValidationError

from fitting.errors import InputError
from fitting.study.confinement import inside, is_inner_name, read_inside, unshared

PRIVATE = ".lynxfit"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class RunFolder:
    """Use through `open_folder`. A manifest holds the checksums of the files that lynxfit wrote."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._scratch = inside(path, f"{PRIVATE}/scratch", folder=True)
        self._lock = threading.Lock()
        shutil.rmtree(self._scratch, ignore_errors=True)  # what a killed run left half written
        self._scratch.mkdir()
        self._manifest = self._read_manifest()

    def _read_manifest(self) -> dict[str, list[str]]:
        try:
            listed = TypeAdapter(dict[str, list[str]]).validate_json(
                self.read_private("manifest.json") or b"{}"
            )
        except ValidationError:
            return {}
        return {name: checksums for name, checksums in listed.items() if is_inner_name(name)}

    def read_private(self, name: str) -> bytes | None:
        return read_inside(self.path, f"{PRIVATE}/{name}")

    def write_private(self, name: str, content: bytes) -> None:
        self._replace(f"{PRIVATE}/{name}", content)

    def remove_private(self, pattern: str, keep: str = "") -> None:
        """Only the last part of `pattern` may have wildcards."""
        parent, _, last = f"{PRIVATE}/{pattern}".rpartition("/")
        for path in inside(self.path, parent, folder=True).glob(last):
            if path.name != keep:
                inside(path.parent, path.name).unlink(missing_ok=True)

    def _replace(self, name: str, content: bytes) -> None:
        """A new file takes the name, so nothing is written through a hard link."""
        target, partial = inside(self.path, name), self._scratch / uuid.uuid4().hex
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
        target = inside(self.path, name)
        return digest(target.read_bytes()) if target.exists() else None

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
                self._replace(name, content)

    def withdraw(self, names: Iterable[str]) -> None:
        """Remove outdated files, unless the user has changed them."""
        with self._lock:
            for name, owned in {name: self.owns(name) for name in names}.items():
                if owned:
                    (self.path / name).unlink(missing_ok=True)
                self._manifest.pop(name, None)
            self._save_manifest()

    def _save_manifest(self) -> None:
        self.write_private("manifest.json", json.dumps(self._manifest, indent=0).encode())


def _has_system_locks(folder: Path) -> bool:
    """Some network and cluster file systems have no flock."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _take_lock(path: Path) -> filelock.BaseFileLock:
    """The system's lock ends with its process. A marker file, which must do without one, may outlive it."""
    lock_file = unshared(path, f"{PRIVATE}/lock")  # taking the lock empties it
    (path / PRIVATE).mkdir(parents=True, exist_ok=True)
    in_use = f"{path}: another run is using this folder. Wait for it, or choose another --out."
    lock: filelock.BaseFileLock
    if _has_system_locks(path / PRIVATE):
        lock = filelock.FileLock(lock_file)
    else:
        marker = unshared(path, f"{PRIVATE}/in-use")
        lock = filelock.SoftFileLock(marker)
        in_use += f" If that run has ended, delete {marker}."
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(in_use) from None
    return lock


@contextmanager
def open_folder(path: Path) -> Iterator[RunFolder]:
    try:
        lock = _take_lock(path)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{path}: cannot be used as a folder ({error.strerror}). Choose another --out."
        ) from None
    try:
        yield RunFolder(path)
    finally:
        lock.release()
