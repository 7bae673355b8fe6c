"""Final models that mmseg lacks. Importing this needs mmseg, and registers them."""

from . import deeplabv2, multi_scale, tree_fcn
