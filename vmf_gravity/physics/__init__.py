"""Test whether a recording obeys physics as it was read. Nothing here uses the estimator."""
