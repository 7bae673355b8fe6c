"""Writers of one small data set, as each labelling tool saves it."""

import csv
import io
import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from PIL import Image
from support import voc_xml, write

CLASSES = ["keg", "jarre_fêlée"]
W, H = 50, 40


@dataclass
class Photo:
    """``name`` is as the annotations have it, and a box is its class, x, y, width and height."""

    name: str
    boxes: list

    @property
    def stem(self):
        return Path(self.name).stem


@cache
def image_bytes(suffix):
    stream = io.BytesIO()
    Image.effect_noise((W, H), 40).save(stream, {".jpg": "JPEG", ".png": "PNG"}[suffix])
    return stream.getvalue()


def dumps(data):
    return json.dumps(data, ensure_ascii=False)


def table(header, rows):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([header.split(","), *rows])
    return stream.getvalue()


def each_box(photos):
    return [(photo, *box) for photo in photos for box in photo.boxes]


def voc(p):
    objects = [(n, x + 1, y + 1, x + w, y + h) for n, x, y, w, h in p.boxes]
    return ".xml", voc_xml(objects, (W, H), p.name)


def labelme(p):
    shapes = [
        dict(label=n, shape_type="rectangle", points=[[x + w, y], [x, y + h]])
        for n, x, y, w, h in p.boxes
    ]
    return ".json", dumps(dict(shapes=shapes, imagePath=f"..\\gone\\{p.name}", imageData=None))


def yolo(p):
    return ".txt", "".join(
        f"{CLASSES.index(n)} {(x + w / 2) / W:.6f} {(y + h / 2) / H:.6f} {w / W:.6f} {h / H:.6f}\n"
        for n, x, y, w, h in p.boxes
    )


def kitti(p):
    line = "{} 0.00 0 -1.57 {} {} {} {} 1.6 1.6 3.2 -0.6 1.7 46.7 -1.59\n"
    return ".txt", "".join(line.format(n, x, y, x + w, y + h) for n, x, y, w, h in p.boxes)


def dota(p):
    lines = [f"{x} {y} {x + w} {y} {x + w} {y + h} {x} {y + h} {n} 0" for n, x, y, w, h in p.boxes]
    return ".txt", "\n".join(["imagesource:GoogleEarth", "gsd:0.14", *lines])


def coco(photos):
    boxes = [
        dict(id=i, image_id=photos.index(p), category_id=CLASSES.index(n) + 1, bbox=box)
        for i, (p, n, *box) in enumerate(each_box(photos), 1)
    ]
    images = [dict(id=i, file_name=p.name, width=W, height=H) for i, p in enumerate(photos)]
    names = [dict(id=i, name=name) for i, name in enumerate(CLASSES, 1)]
    return ".json", dumps(dict(images=images, annotations=boxes, categories=names))


def cvat(photos):
    box = '<box label="{}" xtl="{}" ytl="{}" xbr="{}" ybr="{}"/>'
    images = [
        f'<image name="{p.name}" width="{W}" height="{H}">'
        + "".join(box.format(n, x, y, x + w, y + h) for n, x, y, w, h in p.boxes)
        + "</image>"
        for p in photos
    ]
    return ".xml", f"<annotations>{''.join(images)}</annotations>"


def regions(p):
    return [
        dict(x=100 * x / W, y=100 * y / H, width=100 * w / W, height=100 * h / H, rotation=0)
        | dict(rectanglelabels=[n])
        for n, x, y, w, h in p.boxes
    ]


SIZE = dict(original_width=W, original_height=H)


def label_studio(photos):
    def task(p):
        results = [dict(SIZE, type="rectanglelabels", value=value) for value in regions(p)]
        data = dict(image=f"/data/upload/3/0a1b2c3d-{Path(p.name).name}")
        if "/" in p.name:
            data = dict(image=f"/data/local-files/?d={p.name}")
        return dict(data=data, annotations=[dict(result=results, was_cancelled=False)])

    return ".json", dumps(list(map(task, photos)))


def label_studio_min(photos):
    rows = [dict(img=f"s3://bucket/{p.name}", box=[r | SIZE for r in regions(p)]) for p in photos]
    return ".json", dumps([dict(row, id=1, annotator=1, annotation_id=1) for row in rows])


def label_studio_csv(photos):
    rows = [(1, 1, p.name, dumps([r | SIZE for r in regions(p)])) for p in photos]
    return ".csv", table("annotation_id,annotator,image,label", rows)


def via_regions(p):
    return [
        dict(
            shape_attributes=dict(name="rect", x=x, y=y, width=w, height=h),
            region_attributes=dict(quality="good", label=n),
        )
        for n, x, y, w, h in p.boxes
    ]


def via1(photos):
    images = {
        p.name: dict(filename=p.name, regions=dict(enumerate(via_regions(p)))) for p in photos
    }
    return ".json", dumps(images)


def via2(photos):
    images = {p.name: dict(filename=p.name, regions=via_regions(p)) for p in photos}
    return ".json", dumps(dict(_via_settings={}, _via_img_metadata=images))


def via2_csv(photos):
    rows = [(p.name, 9, "{}", *map(dumps, r.values())) for p in photos for r in via_regions(p)]
    header = "filename,file_size,file_attributes,region_shape_attributes,region_attributes"
    return ".csv", table(header, rows)


VIA3_ATTRIBUTES = {"1": dict(aname="Class", type=3, options=dict(enumerate(CLASSES)))}


def via3(photos):
    metadata = {
        f"m{i}": dict(vid=str(photos.index(p)), z=[], xy=[2, *box], av={1: str(CLASSES.index(n))})
        for i, (p, n, *box) in enumerate(each_box(photos))
    }
    files = {i: dict(fid=i, fname=p.name) for i, p in enumerate(photos)}
    views = {i: dict(fid_list=[i]) for i in files}
    return ".json", dumps(
        dict(attribute=VIA3_ATTRIBUTES, file=files, view=views, metadata=metadata)
    )


def via3_csv(photos):
    rows = [
        ("m", dumps([p.name]), 0, "[]", dumps([2, *box]), dumps({1: str(CLASSES.index(n))}))
        for p, n, *box in each_box(photos)
    ]
    header = "metadata_id,file_list,flags,temporal_coordinates,spatial_coordinates,metadata"
    remark = f"# ATTRIBUTE = {dumps(VIA3_ATTRIBUTES)}\n"
    return ".csv", remark + table(f"# CSV_HEADER = {header}", rows)


def createml(photos):
    def box(n, x, y, w, h):
        return dict(label=n, coordinates=dict(x=x + w / 2, y=y + h / 2, width=w, height=h))

    entries = [dict(image=p.name, annotations=[box(*b) for b in p.boxes]) for p in photos]
    return ".json", dumps(entries)


def tensorflow(photos):
    rows = [(p.name, W, H, n, x, y, x + w, y + h) for p, n, x, y, w, h in each_box(photos)]
    return ".csv", table("filename,width,height,class,xmin,ymin,xmax,ymax", rows)


def open_images(photos):
    rows = [
        (p.name[:-4], n, 1, x / W, (x + w) / W, y / H, (y + h) / H, 0)
        for p, n, x, y, w, h in each_box(photos)
    ]
    return ".csv", table("ImageID,LabelName,Confidence,XMin,XMax,YMin,YMax,IsGroupOf", rows)


def makesense(photos):
    header = "label_name,bbox_x,bbox_y,bbox_width,bbox_height,image_name,image_width,image_height"
    return ".csv", table(header, [(n, *box, p.name, W, H) for p, n, *box in each_box(photos)])


def centres(photos):
    rows = [
        (p.name, n, (x + w / 2) / W, (y + h / 2) / H, w / W, h / H)
        for p, n, x, y, w, h in each_box(photos)
    ]
    return ".csv", table("image,label,x_center,y_center,width,height", rows)


def keras(photos):
    def box(n, x, y, w, h):
        return f" {x},{y},{x + w},{y + h},{CLASSES.index(n)}"

    return ".txt", "".join(p.name + "".join(box(*b) for b in p.boxes) + "\n" for p in photos)


PER_IMAGE = [voc, labelme, yolo, kitti, dota]
TABLES = [label_studio_csv, via2_csv, via3_csv, tensorflow, open_images, makesense, centres]
JSONS = [coco, label_studio, label_studio_min, via1, via2, via3, createml]
FORMATS = [*PER_IMAGE, *TABLES, *JSONS, cvat, keras]
#: The folders of a split's images, and of its annotations.
LAYOUTS = [
    ("{}", "{}"),
    ("images/{}", "labels/{}"),
    ("{}/images", "{}/labels"),
    ("JPEGImages/{}", "Annotations/{}"),
    ("set/{}/pictures", "set/{}/boxes"),
    ("photos/{}", "drawn/{}"),
]


def random_photos(rng):
    def box():
        x, y = rng.randrange(W - 9), rng.randrange(H - 9)
        return rng.choice(CLASSES), x, y, rng.randint(3, W - x - 1), rng.randint(3, H - y - 1)

    stems = rng.sample(["0001", "b.v2", "Café 3", "dD"], rng.randint(2, 3))
    return [
        Photo(stem + rng.choice([".jpg", ".png"]), [box() for _ in range(rng.randint(1, 3))])
        for stem in stems
    ]


def export(root, writer, rng):
    """Writes a random data set. Returns each image's boxes, and the annotation files."""
    layout, expected, files, whole = rng.choice(LAYOUTS), {}, [], []
    case = rng.choice([str, str, str.upper, str.lower, str.title])
    one_file = writer not in PER_IMAGE and rng.random() < 0.4

    def save(path, suffix, content):
        files.append(write(path.with_name(path.name + case(suffix)), content))

    for split in rng.sample(["train", "validation", "night", "Clip 2"], rng.randint(1, 2)):
        images, labels = (root / case(folder.format(split)) for folder in layout)
        photos = random_photos(rng)
        for photo in photos:
            content = image_bytes(photo.name[-4:]) + rng.randbytes(4)
            expected[write(images / case(photo.name), content)] = photo.boxes
            whole.append(Photo(f"{layout[0].format(split)}/{photo.name}", photo.boxes))
            if writer in PER_IMAGE:
                save(labels / photo.stem, *writer(photo))
        if writer not in PER_IMAGE and not one_file:
            save(*rng.choice([[labels / "export"], [root / split]]), *writer(photos))
    if one_file:
        save(root / "export", *writer(whole))
    if writer in (yolo, keras):
        write(root / "classes.txt", "\n".join(CLASSES))
    return expected, files
