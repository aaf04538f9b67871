"""The trainer: better models from reviews, kept as versions in the state folder."""
