"""Bags and tables to arrays and back. The only importer of rosbags."""
