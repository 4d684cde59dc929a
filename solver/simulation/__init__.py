"""Days replayed against what came true, under the market's own rules and four other policies."""
