"""Joint sample paths, and what is read off them: totals, trends and Rt. docs/trends.md has the equations."""
