"""Whole frames in and out: a caller's keywords as table settings, and sets as columns."""
