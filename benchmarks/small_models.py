"""Compiled code against batched linear algebra, and the time that the command takes to start."""

import numpy as np
from harness import Row, duration, python, timed

import sbm

POINTS = 1_000_000


def by_linear_algebra(lam, alpha, p1=0.5, a=0.5, gamma=10, alpha1=2.5, alpha3=1):
    """The availability of expert_instruction.sbm from its generator, written out by hand."""
    done, takeover, redo = p1 * alpha, (1 - p1) * a * alpha, (1 - p1) * (1 - a) * alpha
    arrows = {
        (0, 1): lam, (1, 2): gamma, (2, 0): done, (2, 3): takeover, (2, 4): redo, (2, 5): lam,
        (3, 0): alpha1, (3, 6): lam, (4, 0): alpha3, (4, 7): lam,
        (5, 1): done, (5, 6): takeover, (5, 7): redo, (6, 1): alpha1, (7, 1): alpha3,
    }  # fmt: skip
    transposed = np.zeros((len(lam), 8, 8))
    for (source, target), rate in arrows.items():
        transposed[:, target, source] = rate
        transposed[:, source, source] -= rate
    transposed[:, 7, :] = 1
    return np.linalg.solve(transposed, np.eye(8)[7])[:, :5].sum(axis=1)


def rows():
    lam, alpha = np.random.default_rng(0).uniform((0.01, 0.5), (0.5, 3), (POINTS, 2)).T.copy()
    availability = sbm.load("expert_instruction").compile().availability
    ours, values = timed(lambda: availability(lambda_=lam, alpha=alpha), 7)
    theirs, expected = timed(lambda: by_linear_algebra(lam, alpha))
    np.testing.assert_allclose(values, expected, rtol=1e-11)
    work = "expert_instruction: compiled `availability` at a million points"
    peer = f"batched `numpy.linalg.solve`: {duration(theirs)}"
    yield Row(work, duration(ours), peer, theirs / ours, "30 or more", theirs / ours >= 30)

    solve = python("-m", "sbm", "solve", "expert_instruction", repeats=9).seconds
    imports = python("-c", "import numpy, lark, networkx", repeats=9).seconds
    peer = f"importing numpy, lark, networkx: {duration(imports)}"
    work = "expert_instruction: the whole `sbm solve`"
    yield Row(work, duration(solve), peer, imports / solve, "0.5 or more", solve <= 2 * imports)
