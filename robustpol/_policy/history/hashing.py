"""Seeded hashes of rows: randomness that depends on a row's content and not on its position."""

from collections.abc import Callable, Iterable
from hashlib import blake2b

import numpy as np
import pandas as pd

from robustpol._core import Floats, Hashes


def hash_rows(columns: Iterable[Hashes], rows: int, seed: int) -> Hashes:
    hashes = _mix(np.full(rows, seed, dtype=np.uint64))
    for column in columns:
        hashes = _mix(hashes ^ column)
    return hashes


def number_bits(values: Floats, dropped: int = 0) -> Hashes:
    """The bits of each number, with the last ``dropped`` rounded away. All NaNs agree, as do 0 and −0."""
    bits = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    return (bits + np.uint64((1 << dropped) >> 1)) >> np.uint64(dropped)


def label_bits(column: pd.Series, spell: Callable[[str], str] = str) -> Hashes:
    positions, labels = pd.factorize(column)
    digests = [blake2b(spell(label).encode(errors="replace"), digest_size=8).digest() for label in labels]
    # A missing label has position −1, which picks the zeros at the end.
    return np.frombuffer(b"".join([*digests, bytes(8)]), dtype="<u8")[positions]


def uniform(hashes: Hashes) -> Floats:
    """A draw from [0, 1) for each hash."""
    return (hashes >> np.uint64(11)) * 2.0**-53


def _mix(state: Hashes) -> Hashes:
    """The SplitMix64 step. It is written out because saved models need it never to change."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
