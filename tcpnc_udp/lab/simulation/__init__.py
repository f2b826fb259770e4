"""Real connections over modelled links, on a virtual clock."""
