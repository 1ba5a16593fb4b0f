"""What each method would have done on past data: a table, or a range of the input topics."""
