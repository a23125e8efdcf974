"""How many subsets there are at each length and distance."""
