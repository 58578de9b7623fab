"""Rates, piece counts and lower bounds as exact fractions, and the lists of schemes and of networks."""
