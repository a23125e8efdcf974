"""Item response theory: item models, banks and targets."""
