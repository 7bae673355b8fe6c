"""Weak labels to seed maps. Importing this registers its parts."""

from . import cam, dense, grabcut, head, prior, prior_and_sam, sam
