# cython: embedsignature=True, auto_pickle=False
"""Native components that break their contracts, each in the way that `fault` selects."""

from libc.math cimport NAN

from mcata.core cimport (
    Change, Distance, Ensemble, Move, Random, Subset, add_item, random_member, random_outsider,
    remove_item,
)

import mcata


cdef class BadMove(Move):
    cdef str fault
    cdef int item

    def __init__(self, fault, int item=0):
        self.fault, self.item = fault, item

    cdef int c_propose(self, Subset subset, Random random, Change* change) except -1 nogil:
        cdef int i
        with gil:
            if self.fault == "add":
                add_item(change, self.item)
            elif self.fault == "remove":
                remove_item(change, self.item)
            elif self.fault == "repeat":
                remove_item(change, self.item)
                remove_item(change, self.item)
            elif self.fault == "flood":
                for i in range(1_000_000):
                    add_item(change, i)
            elif self.fault == "ratio":
                remove_item(change, random_member(subset, random))
                change.log_ratio = NAN
            elif self.fault == "member":
                remove_item(change, random_member(subset, random))
            elif self.fault == "outsider":
                add_item(change, random_outsider(subset, random))
        return 0


cdef class RaisingMove(Move):
    cdef int c_propose(self, Subset subset, Random random, Change* change) except -1 nogil:
        return 1 // (subset.size - subset.size)


cdef class BadDistance(Distance):
    cdef int fault

    def __init__(self, fault):
        self.fault = ["evaluate", "trial", "commit"].index(fault)

    cdef double c_evaluate(self, Subset subset) except? -1 nogil:
        return NAN if self.fault == 0 else 0

    cdef double c_trial(self, Subset subset, const Change* change, double ceiling) except? -1 nogil:
        return NAN if self.fault == 1 else 0

    cdef int c_commit(self, Subset subset, const Change* change) except -1 nogil:
        raise KeyError("no such cache")


cdef class BadEnsemble(Ensemble):
    cdef double c_log_weight(self, int length, double distance) except? -1 nogil:
        return NAN if length == 3 else 0


cdef class Typed(Move):
    """A docstring follows the signature."""

    def __init__(
        self, const double[:, ::1] values, Subset start not None, unsigned long count=2, *args,
        share: float = -0.5, text="a,b=)", tuple pair=(1, 2), limit=abs(-1), **kwargs,
    ):
        pass


cdef class Inheriting(Typed):
    """It has no constructor of its own."""


class Overriding(Typed):
    def propose(self, subset, random):
        return None


@mcata.hookimpl
def mcata_components():
    return {
        "bad": BadMove,
        "raising": RaisingMove,
        "bad-distance": BadDistance,
        "bad-ensemble": BadEnsemble,
        "typed": Typed,
        "inheriting": Inheriting,
        "overriding": Overriding,
    }
