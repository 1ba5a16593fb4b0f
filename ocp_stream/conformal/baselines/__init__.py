"""The field's calibrators, to compare with. None of them raises drift events."""
