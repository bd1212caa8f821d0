"""Species, their addresses, spaces and states."""

from fockmpi.space.space import Space
from fockmpi.space.species import Bosons, Fermions
from fockmpi.space.state import State, inner

__all__ = ["Bosons", "Fermions", "Space", "State", "inner"]
