"""Seeds from a decoder on whole images. Importing this registers its parts."""

from . import linear_cam, model
