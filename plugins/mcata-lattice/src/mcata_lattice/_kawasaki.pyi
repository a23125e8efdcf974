from mcata import Move
from mcata_lattice._graph import Edges

class Kawasaki(Move):
    def __init__(self, edges: Edges | None = None, *, size: int | None = None) -> None: ...
