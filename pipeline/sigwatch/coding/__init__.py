"""Convolutional sparse coding."""
