"""Many runs: sweeps, comparisons and figures."""
