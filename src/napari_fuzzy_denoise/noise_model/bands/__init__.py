"""What the bands of an image tell about each other."""
