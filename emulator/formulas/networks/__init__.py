"""The formulas of each network. The constructions were rebuilt from their known rates, without their papers at hand."""
