"""The speed and the recall of searches for vectors and bits."""
