_base_ = "./_dino.py"

supervision = "tag"
seeds = dict(template_rounds=8, shrinkage=0.15, background=0.43, background_odds=1.3)
propagation = dict(weight=0.15)  # a tag's errors are whole regions, which one image cannot mend
instances = None
