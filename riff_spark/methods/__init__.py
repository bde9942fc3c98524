"""Further ways to make or use rules: refinement, SOAR, scorecards, adaptation."""
