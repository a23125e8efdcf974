from pathlib import Path

from Cython.Build import cythonize
from setuptools import setup

import mcata

DIRECTIVES = {
    "language_level": 3,
    "embedsignature": True,  # shows mcata the constructors' parameters
    "auto_pickle": False,  # mcata copies and pickles components itself
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
}

setup(
    ext_modules=cythonize(
        "src/mcata_lattice/*.pyx",
        compiler_directives=DIRECTIVES,
        include_path=[str(Path(mcata.__file__).parents[1])],  # even if mcata is editable
        force=True,  # C from an earlier build may be for another mcata
    ),
    options={"build_ext": {"force": True}},
)
