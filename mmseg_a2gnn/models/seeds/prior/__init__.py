"""The box prior, which draws a mask from each box's crop. Importing this registers its parts."""

from . import priors
