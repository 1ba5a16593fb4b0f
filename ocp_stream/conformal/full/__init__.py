"""Full conformal sets around a model that learns online. Start at `driftocp_full.py`."""
