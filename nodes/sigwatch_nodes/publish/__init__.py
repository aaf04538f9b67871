"""The node that deals out windows, turns scores into events and tells the world."""
