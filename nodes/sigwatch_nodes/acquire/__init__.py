"""The node that owns a source: it captures, resamples and cuts windows."""
