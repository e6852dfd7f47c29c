"""The scoreboard of ``restore``. docs/score.md gives the method, and ``python -m benchmarks.score`` the table."""
