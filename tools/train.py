#!/usr/bin/env python3
"""Train an mmseg or mmdet config."""

from mmseg_a2gnn.engine.launch import common_parser, load_config, run, type_name


def main() -> None:
    parser = common_parser(__doc__)
    parser.add_argument(
        "--resume", nargs="?", const=True, metavar="CHECKPOINT", help="default: the latest one"
    )
    parser.add_argument("--amp", action="store_true", help="mixed precision, on a GPU")
    parser.add_argument("--auto-scale-lr", action="store_true", help="scale it by the batch size")
    args = parser.parse_args()

    config = load_config(args)
    if args.resume:
        config.resume, config.load_from = True, None if args.resume is True else args.resume
    if args.amp:
        config.optim_wrapper.update(type="AmpOptimWrapper", loss_scale="dynamic")
        for hook in config.get("custom_hooks") or []:
            if type_name(hook) == "A2GNNPseudoLabelHook":
                hook.setdefault("amp", True)
    if args.auto_scale_lr:
        if "base_batch_size" not in config.get("auto_scale_lr", {}):
            parser.error("--auto-scale-lr needs `auto_scale_lr.base_batch_size` in the config.")
        config.auto_scale_lr.enable = True
    run(config, lambda runner: runner.train())


if __name__ == "__main__":
    main()
