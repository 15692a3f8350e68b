"""Synthetic IMUs with known truth, for the demo, tests and benchmarks."""

from vmf_gravity.simulation.sensors import CONSUMER, PERFECT, Sensor, Simulation, simulate

__all__ = ["CONSUMER", "PERFECT", "Sensor", "Simulation", "simulate"]
