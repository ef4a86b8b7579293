"""The running service. `pipeline.py` shows how its parts lead from a row to an alert."""
