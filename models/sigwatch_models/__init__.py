"""The bundled models, each a folder with its model file, recipe and card."""
