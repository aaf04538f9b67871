"""Whether a model would be within the limits of its file, found out before it is trained."""

from sigwatch.detection.head import N_STATISTICS
from sigwatch.errors import UsageError
from sigwatch.learning import memory
from sigwatch.learning.recipe import Recipe
from sigwatch.manifest import MAX_ATOMS, MAX_CLASSES, MAX_MODEL_BYTES
from sigwatch.model import MAX_GRAM_ENTRIES


def check_size(settings: Recipe, n_classes: int, n_atoms: int) -> None:
    """Raise `UsageError` if such a model could not be loaded again."""
    if n_classes > MAX_CLASSES:
        raise UsageError(
            f"there are {n_classes:,} classes, and a model holds {MAX_CLASSES:,}; "
            "check that the labels are what you meant, or train several models"
        )
    if n_atoms > MAX_ATOMS:
        raise UsageError(
            f"{n_classes:,} classes would have {n_atoms:,} atoms, and a model holds {MAX_ATOMS:,}; "
            "lower dictionary.atoms_per_class in the recipe"
        )
    n_lags, n_hidden = settings.dictionary.atom_frames, settings.refinement.hidden_units
    n_weights = n_atoms * n_lags * settings.frontend.n_bands + n_hidden * (N_STATISTICS * n_atoms + n_classes)
    if 4 * n_weights + memory.MAX_BYTES > MAX_MODEL_BYTES or n_atoms**2 * 2 * n_lags > MAX_GRAM_ENTRIES:
        raise UsageError(
            f"a model of {n_atoms:,} such atoms would be too large; lower dictionary.atoms_per_class, "
            "dictionary.atom_frames or refinement.hidden_units in the recipe"
        )
