"""The service: partitions taken from a group, restored, served and committed exactly once."""
