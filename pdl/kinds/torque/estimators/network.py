"""K ReLU networks of two hidden layers, side by side on the input [q, q̇, context]."""

from collections.abc import Mapping

import numpy as np

from pdl.arrays import Array

LAYERS = ("w1", "b1", "w2", "b2", "w3", "b3")
"""Weights are K × inputs × outputs and biases K × 1 × outputs, with standardisation folded in."""


def forward(arrays: Mapping[str, Array], inputs: Array) -> Array:
    """Outputs of all the networks, joined: N × inputs gives N × (K · outputs)."""
    hidden = np.maximum(inputs @ arrays["w1"] + arrays["b1"], 0)
    hidden = np.maximum(hidden @ arrays["w2"] + arrays["b2"], 0)
    outputs = hidden @ arrays["w3"] + arrays["b3"]
    return outputs.transpose(1, 0, 2).reshape(len(inputs), -1)
