"""Let ``mim train`` and ``mim search`` find a checkout that pip has installed as editable."""

import sysconfig
from pathlib import Path


def main() -> None:
    root, site = Path(__file__).resolve().parents[1], sysconfig.get_path("purelib")
    (mim := root / "mmseg_a2gnn/.mim").mkdir(exist_ok=True)
    for name in "configs", "tools", "model-index.yml":
        if not (mim / name).is_symlink():
            (mim / name).symlink_to(Path("../..", name))
    # mim looks for the package beside the first metadata on the path, so the checkout's must lead.
    place = f"[*sys.path, {site!a}].index({site!a})"
    line = f"import sys; sys.path.insert({place}, {str(root)!a})\n"
    Path(site, "mmseg_a2gnn_mim.pth").write_text(line, "ascii")


if __name__ == "__main__":
    main()
