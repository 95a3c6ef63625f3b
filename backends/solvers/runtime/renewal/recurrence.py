"""Far terms of a linear recurrence with delays, by squaring its companion matrix."""

from __future__ import annotations

import numpy as np

from sbm.backends.solvers.runtime.basics import Array

_RUN = 32  # terms that are found one after another


def far_outputs(
    first: Array, links: dict[int, Array], outputs: dict[int, Array], ticks: list[int]
) -> Array:
    """y(n) at these ticks from 1 on, by system, tick and column. All arrays are by system first.

    x(0) is `first`, x(n) is the sum of x(n - delay) @ links[delay], and y(n) likewise with the
    `outputs`. Both have the same delays, from 1 on.
    """
    systems, size = first.shape
    depths = np.ones(size, int)
    for delay in sorted(links):
        depths[links[delay].any(axis=(0, 2)) | outputs[delay].any(axis=(0, 2))] = delay
    # The state before tick n has x(n - 1), x(n - 2) and so on, of each entry as far as is needed.
    newest, slots = np.cumsum(depths) - depths, int(depths.sum())
    companion = np.tile(np.eye(slots, k=1, dtype=first.dtype), (systems, 1, 1))
    companion[..., newest] = 0
    reading = np.zeros((systems, slots, outputs[max(outputs)].shape[2]), first.dtype)
    for delay, link in links.items():
        has_slot = depths >= delay
        own = newest[has_slot] + delay - 1
        companion[:, own[:, None], newest] = link[:, has_slot]
        reading[:, own] = outputs[delay][:, has_slot]

    runs = sorted({(tick - 1) // _RUN for tick in ticks})
    states = np.zeros((systems, len(runs), slots), first.dtype)
    states[..., newest] = first[:, None]
    power = companion
    for digit in range((runs[-1] * _RUN).bit_length()):
        is_set = np.array([(run * _RUN) >> digit & 1 for run in runs], bool)
        states[:, is_set] = states[:, is_set] @ power
        power = power @ power
        power[np.abs(power) < 1e-290] = 0  # denormal numbers are slow

    place = {run: i for i, run in enumerate(runs)}
    in_run = np.array([place[(tick - 1) // _RUN] for tick in ticks])
    steps = np.array([(tick - 1) % _RUN for tick in ticks])
    found = np.zeros((systems, len(ticks), reading.shape[2]), first.dtype)
    for step in range(steps.max() + 1):
        found[:, steps == step] = states[:, in_run[steps == step]] @ reading
        states = states @ companion
    return found
