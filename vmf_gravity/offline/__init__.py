"""Smooth or calibrate a recording, for the command line and for the node's service."""
