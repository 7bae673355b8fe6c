"""The box prior. Importing this registers its parts."""

from . import model, pixel
