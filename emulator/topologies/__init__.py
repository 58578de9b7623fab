"""Each network: how it is wired, how its arrays become deliveries, and how a round is routed over it."""
