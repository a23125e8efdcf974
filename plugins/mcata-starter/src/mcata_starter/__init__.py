"""A move and a schedule that help a chain out of local minima."""

import mcata
from mcata_starter._exchange import Exchange
from mcata_starter._reheat import Reheat

__all__ = ["Exchange", "Reheat"]


@mcata.hookimpl
def mcata_components() -> dict[str, type]:
    return {"exchange": Exchange, "reheat": Reheat}
