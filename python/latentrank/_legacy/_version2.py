"""Turns the states of format 2 into those of format 3."""

from .._base.storage import Upgrade

UPGRADES: dict[type, Upgrade] = {}
