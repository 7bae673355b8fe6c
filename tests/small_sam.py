"""Segment Anything's own classes, very small and with random weights."""

from functools import partial

import torch


def save_small_sam(path):
    """Returns the model."""
    from segment_anything import modeling

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        encoder = modeling.ImageEncoderViT(
            img_size=128,
            embed_dim=24,
            depth=3,
            num_heads=2,
            out_chans=32,
            norm_layer=partial(torch.nn.LayerNorm, eps=1e-6),
            use_rel_pos=True,
            window_size=3,
            global_attn_indexes=[1],
        )
        decoder = modeling.MaskDecoder(
            transformer_dim=32,
            transformer=modeling.TwoWayTransformer(2, 32, 8, 48),
            iou_head_hidden_dim=16,
        )
        sam = modeling.Sam(encoder, modeling.PromptEncoder(32, (8, 8), (128, 128), 8), decoder)
        for parameter in sam.parameters():
            if parameter.ndim > 1:  # large enough for firm answers
                torch.nn.init.normal_(parameter, std=0.3)
    torch.save(sam.state_dict(), path)
    return sam.eval()
