"""``penalty="adaptive"``: the linear solution, refined by shrinkage in local blocks as far as the data support it."""
