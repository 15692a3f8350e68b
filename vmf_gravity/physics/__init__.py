"""Whether a recording obeys physics as it was read. Nothing here uses or moves an estimate."""
