"""The types that the stages pass to each other. None needs torch.

Coordinates are continuous, with (0, 0) at the top left corner of the upright image: the one that
the stock loaders give, EXIF rotation applied. Labels are lines of ``classes.txt``: 0 is
background, and ``IGNORE`` is unknown.
"""

from ..utils.constants import IGNORE
from .boxes import Box
from .instances import Instance
from .options import InputOptions
from .samples import GivenMasks, GivenObject, ParseStats, Problem, Sample, Stroke, WeakDataset
from .scenes import PseudoLabel, Scene
from .seeds import BoxSeeds, InstanceSeeds, Seeds
