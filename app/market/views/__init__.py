"""The shapes of answers: rows, pages and jobs."""
