"""A run's totals: frames, lost samples and latencies."""
