"""The mIoU after each stage of one of the paper's recipes, beside two baselines."""

import numpy as np
from _variants import Variants, arguments
from scipy import ndimage

from mmseg_a2gnn.models.a2gnn.random_walk import Mixture, RandomWalk
from mmseg_a2gnn.ops.image import best_class
from mmseg_a2gnn.ops.mask_overlap import with_probs
from mmseg_a2gnn.structures import IGNORE, Scene

_ALPHAS = 1.3, 2, 3  # the walk gets the best of these backgrounds


def nearest_seed(labels: np.ndarray) -> np.ndarray:
    if (labels == IGNORE).all():
        return np.zeros_like(labels)
    _, (rows, columns) = ndimage.distance_transform_edt(labels == IGNORE, return_indices=True)
    return labels[rows, columns]


def main() -> None:
    parser = arguments(__doc__, images=None)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    variants = Variants(args)
    pipeline = variants.pipeline({}, args.seed)
    others = {alpha: RandomWalk(alpha=alpha, steps=128) for alpha in _ALPHAS}
    if isinstance(pipeline.propagation, Mixture):
        others |= {f"{type(p).__name__} alone": p for p, _ in pipeline.propagation.parts}

    def masks(scene: Scene) -> dict[str, np.ndarray]:
        label, seeds = pipeline(scene), pipeline.seed_scene(scene)
        graph = pipeline.graph(scene, pipeline.cache.levels(pipeline.graph, scene))
        found = {"nearest seed": nearest_seed(seeds.labels)}
        for name, part in others.items():
            found[name] = best_class(with_probs(scene, seeds, part(scene, seeds, graph)).probs)
        found = {name: scene.classes.astype(np.uint8)[mask] for name, mask in found.items()}
        return label.stages | found | dict(CRF=label.mask)

    tables = variants.tables(pipeline, masks)
    background, *objects = tables.pop("sure").precision_and_coverage().values()
    for name, rows in ("object", objects), ("background", [background]):
        means = (np.mean([row[key] or 0 for row in rows]) for key in ("precision", "coverage"))
        print(f"{name} seeds: precision, coverage: {', '.join(f'{mean:.1f}' for mean in means)}")
    tables["random walk"] = max((tables.pop(a) for a in _ALPHAS), key=lambda table: table.miou())
    for name, table in tables.items():
        print(f"mIoU, {name}: {table.miou():.1f}")


if __name__ == "__main__":
    main()
