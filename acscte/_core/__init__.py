"""What every part needs, and knows nothing of CTE: errors, checks, cards, files and threads."""
