"""What measure_changes.py measures, with every interval shortened."""

import pytest

from harness.changes import Trial
from harness.stacks import STACKS

# Logins are not sped up, so their own duration is multiplied by SPEED. ALLOWANCE covers that.
SPEED, ALLOWANCE = 20, 2


@pytest.mark.parametrize("stack", STACKS)
def test_change_reaches_the_login_through_two_tiers(world, stack):
    for case, seconds in Trial(world, stack, SPEED).run().items():
        assert seconds <= ALLOWANCE * case.limit(stack), case
