"""All the cells, by family."""

from . import rank_tests, ranklik, samplers, survival, truncation

FAMILIES = {
    "rank_tests": rank_tests.cells(),
    "ranklik": ranklik.cells(),
    "samplers": samplers.cells(),
    "survival": survival.cells(),
    "truncation": truncation.cells(),
}
CELLS = [cell for cells in FAMILIES.values() for cell in cells]
