"""From the rows that stand to tables, notes and files."""
