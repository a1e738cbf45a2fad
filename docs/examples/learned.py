"""The policy that train.py saved, as a protocol that needs only numpy."""

from pathlib import Path

import numpy as np

import bpnet

W1, B1, W2, B2, W3, B3 = np.load(Path(__file__).with_name("learned.npz")).values()


def choose(observations):
    hidden = np.tanh((observations.astype(float) / 4 - 1) @ W1.T + B1)
    return (np.tanh(hidden @ W2.T + B2) @ W3.T + B3).argmax(axis=1)


protocol = bpnet.policy(choose)
