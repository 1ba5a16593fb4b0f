"""`inspect --since` and `explain`: what an app has done, read from its topics."""
