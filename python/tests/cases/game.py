"""f_n = ½ a_n (x − t_n)² + x·y − ½ (y − u_n)², entry by entry. The nodes disagree in a, t and u."""

from contextlib import contextmanager

import dppsp
import numpy as np

SHAPE = (2, 3)


def part(rank):
    random = np.random.default_rng(rank)
    return random.uniform(0.5, 2, SHAPE), 3 * random.normal(size=SHAPE), random.normal(size=SHAPE)


def gradients(rank):
    a, t, u = part(rank)
    return lambda x, y: (a * (x - t) + y, x - (y - u))


def answer(nodes):
    a, t, u = (np.array(values) for values in zip(*map(part, range(nodes))))
    x = ((a * t).mean(0) - u.mean(0)) / (a.mean(0) + 1)
    return x, x + u.mean(0)


def error(x, y, nodes):
    return max(np.abs(found - true).max() for found, true in zip((x, y), answer(nodes)))


@contextmanager
def refused(words):
    try:
        yield
    except dppsp.Error as found:
        assert words in str(found), found
    else:
        raise AssertionError(f"not refused: {words}")
