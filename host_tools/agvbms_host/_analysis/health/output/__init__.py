"""The findings as text, a page and a profile."""
