"""Small aids that every other room uses: checks on arguments and memory, notes, optional libraries."""
