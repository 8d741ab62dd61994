"""Site files, and settings for the environment."""

import json
from pathlib import Path


def storage_at(root: str | Path) -> dict[str, str]:
    return {"CALIBRATOR_STORAGE__ARCHIVE": f"{root}/archive", "CALIBRATOR_STORAGE__PUBLISH": f"{root}/published"}


def write_toml(path: Path, tables: dict[str, dict[str, object]]) -> Path:
    """A table within another is named as in the file: `forecasts.also.gfs`."""
    lines = [
        f"[{name}]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items()) for name, keys in tables.items()
    ]
    path.write_text("".join(lines))
    return path
