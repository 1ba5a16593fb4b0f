"""When a learner with a costly fit renews it. That follows from the count of labels alone, so it
is the same after any restart."""

BLOCK = 32


def last_checkpoint(count: int) -> int:
    """The last of 0, 1, 2, 4, 8, 16, 32, 64, 96, 128, ... that `count` has reached."""
    return count - count % BLOCK if count >= BLOCK else (1 << count.bit_length()) >> 1


def next_checkpoint(count: int) -> int:
    return last_checkpoint(count) + BLOCK if count >= BLOCK else 1 << count.bit_length()
