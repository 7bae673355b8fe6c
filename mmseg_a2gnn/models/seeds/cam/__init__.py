"""The paper's seeds, from class activation maps. Importing this registers its parts."""

from . import fusion, model, seam
