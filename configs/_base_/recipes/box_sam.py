# Segment Anything's answer to each box is the seed. docs/sam.md says what it needs.
_base_ = "./_default.py"

supervision = "box"
small_box = 100
seeds = dict(type="SamSeeds", checkpoint=None, threshold=0.8)
propagation = dict(multi_point=0.2, consistency=0.5, small_box=small_box)
# It lowers the score of SAM's masks, so it is off. iterations=3 turns it on.
crf = dict(iterations=0, gaussian=(2, 0), bilateral=(10, 8, 4))
instances = dict(type="CocoInstanceConverter")
