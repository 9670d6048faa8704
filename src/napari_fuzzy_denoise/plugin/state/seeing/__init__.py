"""What the canvas shows: which layers hide which, colours that stand out, and marks for any zoom."""
