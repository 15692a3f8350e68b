"""SOAP: Adam in the eigenvectors of each layer's gradients (Vyas et al. 2024).

The features are strongly correlated, which slows plain Adam several times over.
"""

import numpy as np

_MOMENTUM, _MEMORY, _REFRESH, _DECAY = 0.92, 0.99, 10, 0.003


class Soap:
    def __init__(self, shape):
        self.steps, self.mean, self.power = 0, np.zeros(shape), np.zeros(shape)
        self.squares = [np.zeros((size, size)) for size in shape]
        self.axes = [np.eye(size) for size in shape]

    def _refresh(self):
        for side, square in enumerate(self.squares):
            axes = np.linalg.eigh(square)[1]
            overlap = (axes.T @ self.axes[side]) ** 2
            self.power = overlap @ self.power if side == 0 else self.power @ overlap.T
            self.axes[side] = axes

    def step(self, weights, gradient, rate):
        """Change the weights in place."""
        for square, new in zip(self.squares, (gradient, gradient.T), strict=True):
            square += (1 - _MEMORY) * (new @ new.T - square)
        if self.steps % _REFRESH == 0:
            self._refresh()
        self.steps += 1
        left, right = self.axes
        self.mean += (1 - _MOMENTUM) * (gradient - self.mean)
        self.power += (1 - _MEMORY) * ((left.T @ gradient @ right) ** 2 - self.power)
        size = np.sqrt(self.power / (1 - _MEMORY**self.steps))
        turned = left.T @ self.mean @ right / (size + 1e-4 * size.mean() + 1e-30)
        weights -= rate * (left @ turned @ right.T + _DECAY * weights)
