"""Importing this registers every part that a recipe can name."""

from .affinity import cnn, graph, nodes
from .backbones import efficientnet_lite, resnet38
from .gnn import a2gnn, alternatives, blended, layers
from .ops import crf
from .output import instances
from .seeds import grabcut
from .seeds.cam import fusion, seam
from .seeds.cam import model as cam_seeds
from .seeds.dense import linear_cam
from .seeds.dense import model as decoder_seeds
from .seeds.prior import model as box_prior
