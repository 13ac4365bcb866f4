"""Opens what earlier releases stored. No other folder knows an old layout.

`_names` finds the classes that old pickles name. Each `_version` file upgrades the states of one
format to the next, so a new format adds one file and changes none of the others.
"""

from .._base import storage
from . import _names, _version1, _version2


def install() -> None:
    _names.install()
    storage.UPGRADES.update({1: _version1.UPGRADES, 2: _version2.UPGRADES})
