"""The five published fuzzy filters, and what they share."""
