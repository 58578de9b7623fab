"""A file for each scheme: its corners, pieces, rate and cost. There are N files, K users and e distinct demands."""
