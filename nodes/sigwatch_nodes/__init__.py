"""The daemon and the command line. Nothing here is meant to be imported by other programs."""
