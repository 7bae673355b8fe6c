#!/usr/bin/env python3
"""Test a checkpoint of an mmseg or mmdet config."""

from argparse import Namespace

from mmengine.config import Config
from mmengine.runner import Runner

from mmseg_a2gnn import InputError
from mmseg_a2gnn.engine.launch import common_parser, load_config, run, type_name


def configure_outputs(config: Config, args: Namespace, metrics: list[dict]) -> None:
    segmentor = "decode_head" in config.model
    if args.out and segmentor and type_name(metrics[0]) == "HeldOutMetric":
        metrics.append(dict(type="mmseg.IoUMetric", output_dir=args.out, format_only=True))
    elif args.out and segmentor:
        metrics[0].update(output_dir=args.out, keep_results=True)
    elif args.out:
        metrics.append(dict(type="mmdet.DumpDetResults", out_file_path=args.out))
    if any(metric.get("format_only") for metric in metrics):
        # A test server's images have no masks to load.
        dataset = config.test_dataloader.dataset
        dataset.pipeline = [s for s in dataset.pipeline if type_name(s) != "LoadAnnotations"]
        for step in dataset.pipeline:
            if type_name(step) == "TestTimeAug":
                step.transforms = [
                    t for t in step.transforms if type_name(t[0]) != "LoadAnnotations"
                ]
    if args.show or args.show_dir:
        hook = config.default_hooks.visualization
        hook.update(draw=True, show=args.show, wait_time=args.wait_time)
        if args.show_dir and segmentor:
            config.visualizer.save_dir = args.show_dir
        elif args.show_dir:
            hook.test_out_dir = args.show_dir


def with_crf(config: Config, metrics: list[dict]) -> dict:
    metric = dict(type="DenseCRFMetric", metrics=metrics)
    head = config.model.get("decode_head", {})
    if isinstance(head, list | tuple):  # a cascade, whose last head decides
        head = head[-1]
    if head.get("threshold") is not None:
        metric["threshold"] = head["threshold"]
    return metric


def test(runner: Runner) -> None:
    try:
        runner.test_loop  # noqa: B018  (reading it builds the data set)
    except (AssertionError, FileNotFoundError) as error:
        raise InputError(
            f"The test set cannot be read ({error!r}). Point `test_dataloader.dataset` at images "
            "with human masks. Without any, `a2gnn train` writes a config that can be tested."
        ) from error
    runner.test()


def main() -> None:
    parser = common_parser(__doc__)
    parser.add_argument("checkpoint")
    parser.add_argument("--out", help="for predictions: a folder (mmseg) or a .pkl file (mmdet)")
    parser.add_argument("--tta", action="store_true", help="test at several scales, and flipped")
    parser.add_argument("--crf", action="store_true", help="refine the masks with a dense CRF")
    parser.add_argument("--show", action="store_true", help="show the predictions")
    parser.add_argument("--show-dir", help="save pictures of the predictions here")
    parser.add_argument("--wait-time", type=float, default=2, help="seconds between pictures")
    args = parser.parse_args()

    config = load_config(args, testing=True)
    config.load_from, config.resume = args.checkpoint, False
    evaluator = config.test_evaluator
    metrics = list(evaluator) if isinstance(evaluator, list | tuple) else [evaluator]
    if args.tta:
        if "tta_pipeline" not in config:
            parser.error("--tta needs a `tta_pipeline` in the config; mmdet has none for masks.")
        config.test_dataloader.dataset.pipeline = config.tta_pipeline
    configure_outputs(config, args, metrics)
    config.test_evaluator = [with_crf(config, metrics)] if args.crf else metrics
    if args.tta:
        if type_name(config.tta_model) == "SegTTAModel":
            config.tta_model.type = "LogitsTTAModel"
        config.model = dict(config.tta_model, module=config.model)
    run(config, test)


if __name__ == "__main__":
    main()
