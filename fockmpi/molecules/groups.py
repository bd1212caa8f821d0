"""The irreps of D2h and its subgroups, in the orders in which Molpro and PySCF number them.

In either order an irrep's place is a set of three bits, and the product of two irreps is the exclusive or of theirs.
"""

from fockmpi.errors import InputError

FIRST_LABEL = {"molpro": 1, "pyscf": 0}  # that of the totally symmetric irrep
NUMBERINGS = tuple(FIRST_LABEL)

_ALIKE = {"Cs": "A' A\"", "Ci": "Ag Au", "C2": "A B", "C1": "A"}
_ORDERS = {
    "molpro": {"D2h": "Ag B3u B2u B1g B1u B2g B3g Au", "C2v": "A1 B1 B2 A2", "C2h": "Ag Au Bu Bg", "D2": "A B3 B2 B1"},
    "pyscf": {"D2h": "Ag B1g B2g B3g Au B1u B2u B3u", "C2v": "A1 A2 B1 B2", "C2h": "Ag Bg Au Bu", "D2": "A B1 B2 B3"},
}
GROUPS = (*_ORDERS["molpro"], *_ALIKE)


def irrep_names(group: str, numbering: str) -> list[str]:
    """Those of a group, each at the place of its bits."""
    return (_ORDERS[numbering] | _ALIKE)[group].split()


def group_named(name: object) -> str | None:
    """The group of this name, in any case."""
    return next((group for group in GROUPS if group.lower() == str(name).lower()), None)


def bits_by_group(name: str, groups: list[str], numbering: str) -> dict[str, int]:
    """The bits of the irrep of this name, in each of the groups that have one."""
    wanted = name.replace("''", '"').capitalize()
    listed = {group: irrep_names(group, numbering) for group in groups}
    return {group: names.index(wanted) for group, names in listed.items() if wanted in names}


def unknown_irrep(name: str, groups: list[str]) -> InputError:
    """The error for a name that none of the groups has."""
    known = "; ".join(f"{group} has {', '.join(irrep_names(group, 'molpro'))}" for group in groups)
    return InputError(f"no irrep that goes with the labels of these orbitals is named {name!r}: {known}")
