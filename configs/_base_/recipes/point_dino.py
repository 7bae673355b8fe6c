_base_ = "./_dino.py"

supervision = "point"
seeds = dict(shrinkage=1.0)
instances = dict(type="CocoInstanceConverter")
