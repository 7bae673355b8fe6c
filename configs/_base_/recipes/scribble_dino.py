_base_ = "./_dino.py"

supervision = "scribble"
seeds = dict(stroke_odds=6)
instances = None
