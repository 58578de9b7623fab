"""Scenario, library and workload; one run; a sweep."""
