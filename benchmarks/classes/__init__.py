"""How good the sets of classes are."""
