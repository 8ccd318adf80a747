"""What is on the bench, and what is planned for it."""
