from mcata.core._components cimport Distance, Ensemble, Move


cdef Move native_move(Move move)
cdef Distance native_distance(Distance distance)
cdef Ensemble native_ensemble(Ensemble ensemble)
cdef int refuse_nan(object component, const char* what) except -1 nogil
