"""Saving and loading, under a format version.

A stored object names its class, and not the module that holds it, so a class may move freely. Its
state carries the version. State of an earlier version goes through each later version's upgrade
in turn, which ``latentrank._legacy`` registers.
"""

import errno
import importlib
import os
import pickle
import secrets
import shutil
import zlib
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, SupportsIndex

import joblib
import numpy as np

FORMAT_VERSION = 3
_VERSION_KEY = "_format_version"

State = dict[str, Any]
#: From an empty object and its state in one version, to its state in the next.
Upgrade = Callable[[Any, State], State]
#: By the version that they read, and then by class. A subclass takes that of its nearest base.
UPGRADES: dict[int, dict[type, Upgrade]] = {}
#: By name: the package's own classes whose objects can be stored.
CLASSES: dict[str, type] = {}


class Stored:
    """Pickles with the format version, and without what a ``cached_property`` can find again."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("latentrank."):
            CLASSES[cls.__name__] = cls

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        usual, name = super().__reduce_ex__(protocol), type(self).__name__
        is_ours = CLASSES.get(name) is type(self)
        return (blank, (name, FORMAT_VERSION), *usual[2:]) if is_ours else usual

    def __getstate__(self) -> State:
        return _without_caches(type(self), vars(self)) | {_VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: State) -> None:
        state = _without_caches(type(self), state)
        version = state.pop(_VERSION_KEY, 1)
        _check_version(version)
        fill(self, state, version)


def blank(name: str, version: int) -> Any:
    """Stored objects name this function, so it can never move or be renamed."""
    _check_version(version)
    kind: Any = CLASSES[name]
    return kind.__new__(kind)


def fill(item: Any, state: State, version: int) -> Any:
    """Gives an empty object its attributes, from its state in any version."""
    for step in range(version, FORMAT_VERSION):
        bases = [kind for kind in type(item).__mro__ if kind in UPGRADES[step]]
        if bases:
            state = UPGRADES[step][bases[0]](item, state)
    vars(item).update(state)
    return item


def _without_caches(kind: type, state: State) -> State:
    return {
        name: value
        for name, value in state.items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


class Savable(Stored):
    """An object that users can save."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this object to a file, which :func:`latentrank.load` opens in any later release.

        Parameters
        ----------
        path : str or path
            The file to write. It holds the data that were fitted, too. A file that is there
            already is replaced only once the new one is whole.
        """
        # Wrapped in a call of `unpack`, the version is checked before any class is looked up.
        content = pickle.dumps(self)
        envelope = _Rebuilt(unpack, FORMAT_VERSION, content, zlib.crc32(content))
        try:
            _write_whole(Path(path).expanduser(), pickle.dumps(envelope))
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _write_whole(path: Path, content: bytes) -> None:
    """Writes a draft beside the file and then renames it, so that a failure loses nothing."""
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        path.write_bytes(content)
        return
    path = Path(os.path.realpath(path))  # A link goes on pointing at the file.
    draft = path.with_name(f".latentrank-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            if path.exists():
                path.open("ab").close()  # Renaming would not notice that it is read-only.
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EBUSY):
            raise
        path.write_bytes(content)  # The folder takes no draft, or the file is mounted alone.
    finally:
        draft.unlink(missing_ok=True)


def unpack(version: int, content: bytes, checksum: int, *_: Any) -> Any:
    """Saved files name this function, so it can never move or be renamed."""
    _check_version(version)
    if zlib.crc32(content) != checksum:
        raise pickle.UnpicklingError("the file's content has changed since it was saved")
    return pickle.loads(content)


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this was stored by a later version of latentrank, in format {version}, "
            f"and this one reads formats up to {FORMAT_VERSION}; upgrade latentrank"
        )


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model, a result or a poset that this or any earlier release stored.

    The file is a pickle, and opening one can run any code. Load only files that you trust.

    Parameters
    ----------
    path : str or path
        A file written by the object's ``save`` method, or by ``pickle.dump``.

    Returns
    -------
    object
        What was stored.

    Raises
    ------
    ValueError
        If the file is from a later release, is damaged, or is not a pickle.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "curve.pickle")
    ...     lr.NPMLE([1, 2, 3, 4]).fit().save(path)
    ...     float(lr.load(path).quantile(0.5))
    2.0
    """
    content = Path(path).expanduser().read_bytes()
    problem = (
        f"{os.fspath(path)!r} is damaged, or was not written by save() or pickle.dump(); "
        "open a file from joblib.dump or to_pickle with that library's own reader"
    )
    if not content.endswith(pickle.STOP):
        raise ValueError(problem)
    try:
        return pickle.loads(content)
    except (pickle.UnpicklingError, EOFError, UnicodeDecodeError) as error:
        raise ValueError(problem) from error
    except Exception as error:
        if content.startswith(pickle.PROTO):
            raise
        # The oldest pickles have no mark, so any text is taken for one, and can fail in any way.
        raise ValueError(f"{problem} (as a pickle, it gave: {error})") from error


def portable(value: Any) -> Any:
    """A stand-in for what pickle refuses: modules, local functions and patsy's objects."""
    if isinstance(value, ModuleType):
        return _Rebuilt(importlib.import_module, value.__name__)
    if isinstance(value, type):
        return value
    if type(value).__module__.partition(".")[0] == "patsy":
        return _Rebuilt(restore, type(value), vars(value))
    if isinstance(value, FunctionType | np.vectorize | partial):
        return joblib.wrap_non_picklable_objects(value, keep_wrapper=False)
    return value


def restore(kind: type, attributes: State) -> Any:
    """Stored objects name this function, so it can never move or be renamed."""
    value: Any = object.__new__(kind)
    vars(value).update(attributes)
    return value


class _Rebuilt:
    """Pickles as a call."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self.call
