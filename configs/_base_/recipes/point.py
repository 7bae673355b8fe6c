_base_ = "./tag.py"

supervision = "point"
seeds = dict(
    cams=dict(background=0.125),
    mirror_deepest=False,
    rounds=3,
    train=dict(epochs=5, batch_size=8, min_steps=60),
    marks_weight=0.5,
    potts_weight=3,
    balance=0,
    cams_weight=0,
    background_odds=0.6,
    nearness=2,
)
propagation = dict(weight=0.4, area_prior=0, outlines_only=False)
