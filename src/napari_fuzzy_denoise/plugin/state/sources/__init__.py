"""What to filter: layers as arrays, their meaning, and the part that is in view or marked."""
