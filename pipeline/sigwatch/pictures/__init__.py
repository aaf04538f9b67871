"""Pictures of a model and of what it makes of a recording. Importing any module here loads Matplotlib."""
