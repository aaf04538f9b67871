"""Labelling and training with other processes, on this machine or on a Dask cluster."""
