"""Arrays, stores and files that count what is read from them."""

import collections
import io
from typing import ClassVar

import numpy as np
import zarr


class Basic:
    """An array that allows integers and one slice only, and counts how often each entry is read."""

    def __init__(self, array):
        self.array, self.shape, self.seen = array, array.shape, np.zeros(array.shape, int)

    def __getitem__(self, key):
        assert all(type(item) in (int, slice) for item in key)
        assert sum(type(item) is slice for item in key) <= 1
        self.seen[key] += 1
        return self.array[key]


class CountingStore(zarr.storage.WrapperStore):
    """A zarr store that counts the reads of each key."""

    # Shared, since a store is copied when it is opened to read.
    reads: ClassVar = collections.Counter()

    async def get(self, key, prototype, byte_range=None):
        self.reads[key] += 1
        return await super().get(key, prototype, byte_range)


class CountingFile(io.FileIO):
    """A file that counts the bytes read from it."""

    count = 0

    def readinto(self, buffer):
        self.count += (count := super().readinto(buffer))
        return count
