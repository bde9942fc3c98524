"""A graded risk score from the pattern of fired rules, after Granville's hidden decision trees."""
