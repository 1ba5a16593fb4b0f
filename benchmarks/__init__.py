"""Measurements of speed, memory and quality. No test asserts a speed."""
