"""The mathematics: detector, rounds, calibrators, scores and sets."""
