"""The node that scores windows."""
