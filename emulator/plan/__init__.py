"""From a scenario to a checked run."""
