"""Rechecks a result against its case, with none of the model's code."""
