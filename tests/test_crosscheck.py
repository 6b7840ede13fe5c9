"""The studies agree with each other on random small grids. `tests/crosscheck.py` runs the same checks at length."""

import pytest

from tests import crosscheck

# The first seeds, and later ones on which some pair of studies once disagreed.
SEEDS = [*range(60), 66, 71, 79, 82, 93, 109, 124, 146, 159, 165, 212, 234, 265, 303, 316, 404]
SEEDS += [1549, 1826, 1873, 2645, 2821, 2870, 3718, 4407, 4689, 4731, 7664, 9733, 10927]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_two_studies_disagree(seed):
    assert list(crosscheck.disagreements(seed)) == []
