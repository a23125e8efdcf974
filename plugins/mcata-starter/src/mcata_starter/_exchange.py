from math import log

from mcata import Move, Proposal, Random, Subset


class Exchange(Move):
    """Remove up to two random members, and add up to two random outsiders."""

    def propose(self, subset: Subset, random: Random) -> Proposal | None:
        n, rest = len(subset), subset.size - len(subset)
        out, into = random.below(3), random.below(3)
        if out > n or into > rest:
            return None
        remove = {random.member(subset) for _ in range(out)}
        add = {random.outsider(subset) for _ in range(into)}
        ratio = n**out * rest**into / ((n - out + into) ** into * (rest + out - into) ** out)
        return Proposal(remove, add, log(ratio)) if len(remove | add) == out + into else None
