"""Opening and saving image files, with the readers and writers of the command line."""
