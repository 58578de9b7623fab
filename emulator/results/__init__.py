"""From records to a result, and the folder that keeps it."""
