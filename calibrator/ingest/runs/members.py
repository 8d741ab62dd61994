"""Ensemble members that only their files' names tell apart, and the ensemble's mean among them."""

import re
from collections import defaultdict

from calibrator.ingest.runs.sampling import MEAN, Slab

IN_NAME = re.compile(
    r"(?<![a-z0-9])(?:ge[cp]|[cpme]|[cp]f|mem(?:ber)?|mbr|ens|pert|number|realization)[_-]?(\d{1,3})(?!\d)"
)


def member_in(path: str) -> int:
    """`ens_p01.nc` and `member_01/run.nc` are member 1. A file without a number is the control."""
    numbers = IN_NAME.findall(path.lower())
    return int(numbers[-1]) if numbers else 0


def numbered(slabs: list[Slab]) -> list[Slab]:
    """The names count if files of different numbers hold the same field. The mean counts if there are no members."""
    if any(slab.members == [MEAN] for slab in slabs):
        have_members = {slab.key.name for slab in slabs if slab.members != [MEAN]}
        slabs = [slab for slab in slabs if slab.members != [MEAN] or slab.key.name not in have_members]
        slabs = [slab._replace(members=[0]) if slab.members == [MEAN] else slab for slab in slabs]
    unnumbered = [slab for slab in slabs if slab.members == [0]]
    if len(unnumbered) < 2:
        return slabs
    numbers = {path: member_in(path) for path in {slab.file for slab in unnumbered}}
    claims = defaultdict(set)
    for slab in unnumbered:
        claims[slab.key, slab.periods[0]].add(numbers[slab.file])
    if all(len(found) == 1 for found in claims.values()):
        return slabs
    return [slab._replace(members=[numbers[slab.file]]) if slab.members == [0] else slab for slab in slabs]
