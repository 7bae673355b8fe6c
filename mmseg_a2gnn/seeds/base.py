"""What a seed source of your own builds on. This import path is stable."""

from ..models.seeds.base import Seeder, paint_boxes, seeds_from_box_masks, seeds_from_rivals
from ..structures import Scene, Seeds

__all__ = ["Scene", "Seeder", "Seeds", "paint_boxes", "seeds_from_box_masks", "seeds_from_rivals"]
