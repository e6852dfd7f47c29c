"""The solvers, one a file. ``methods`` is the table of what each accepts, and ``protocol`` what each provides."""
