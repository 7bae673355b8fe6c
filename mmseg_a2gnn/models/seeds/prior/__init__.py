"""The box prior. Importing this registers its parts."""

from . import box_prior, pixel_prior
