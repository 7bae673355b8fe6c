"""``_plain_sam.py MODEL BOXES.json OUT.json``: SAM 2.1 as people run it, through transformers.

Each image is encoded once at 1,024 pixels. Each box gets the model's single mask, cut to the box.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from transformers import Sam2Model, Sam2Processor

from mmseg_a2gnn.structures import Instance
from mmseg_a2gnn.structures.boxes import box_window


@torch.inference_mode()
def main(name: str, boxes: str, out: str) -> None:
    model, processor = Sam2Model.from_pretrained(name).eval(), Sam2Processor.from_pretrained(name)
    coco, by_image = json.loads(Path(boxes).read_bytes()), defaultdict(list)
    coco["annotations"] = [each for each in coco["annotations"] if not each["iscrowd"]]
    for each in coco["annotations"]:
        by_image[each["image_id"]].append(each)
    for entry in (entry for entry in coco["images"] if by_image[entry["id"]]):
        photo, objects = Image.open(entry["file_name"]).convert("RGB"), by_image[entry["id"]]
        corners = [[x, y, x + w, y + h] for x, y, w, h in (each["bbox"] for each in objects)]
        given = processor(images=photo, input_boxes=[corners], return_tensors="pt")
        encoded = model.get_image_embeddings(given["pixel_values"])
        for start in range(0, len(objects), 16):
            prompts = given["input_boxes"][:, start : start + 16].float()
            answer = model(image_embeddings=encoded, input_boxes=prompts, multimask_output=False)
            masks = processor.post_process_masks(answer.pred_masks, given["original_sizes"])[0]
            for index, mask in enumerate(masks[:, 0].numpy(), start):
                window = box_window(np.array(corners[index]), mask.shape)
                objects[index] |= Instance.at(window, mask[window]).to_coco(mask.shape)
    Path(out).write_text(json.dumps(coco))


if __name__ == "__main__":
    main(*sys.argv[1:])
