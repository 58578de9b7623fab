"""The programs beside a run: `serve`, `join`, the audit `decode`, and `report`."""
