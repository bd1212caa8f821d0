"""An integer that no float can hold is bad input like any other."""

import pytest

import fockmpi as fm

HUGE = 10**400
spins = fm.Spins("s", 4)
space, H = fm.Space(spins), fm.Lattice(4).exchange(spins)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fm.thermal(H, space, [1.0], field=HUGE),
        lambda: fm.eigenstates(H, space, near=-HUGE),
        lambda: fm.eigenstates(H, space, tolerance=HUGE),
        lambda: fm.entanglement_entropy(space.random_state(0), [0], order=-HUGE),
        lambda: fm.density_of_states([0.0, 1.0], broadening=HUGE),
        lambda: fm.Constraint(spins.total(), HUGE),
        lambda: fm.Spins("s", 4, magnetization=HUGE),
    ],
)
def test_it_is_refused(call):
    with pytest.raises(fm.InputError):
        call()
