"""Networks that give image features. Importing this registers its parts."""

from . import efficientnet_lite, hub, resnet38
