_base_ = "./_paper_small.py"

supervision = "box"
seeds = dict(
    fusion=dict(type="BoxFusion", labels="M_g", affinity_labels="M_g", max_side=160),
    alphas=(2.5, 8),
)
# The paper's threshold, 0, can never fire.
propagation = dict(multi_point=1.0, consistency=0.7, balance=0.7)
instances = dict(type="CocoInstanceConverter", exclusive=False)
